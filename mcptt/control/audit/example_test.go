package audit_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/control/audit"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// A command that is refused is on record too.
func Example() {
	ctx, folder := context.Background(), must(os.MkdirTemp("", "audit"))
	defer os.RemoveAll(folder)
	srv := must(server.New(ctx, server.Config{Directory: new(group.Site), Transport: mcptttest.NewNetwork().Server("server")}))
	defer srv.Close()

	path := filepath.Join(folder, "audit.jsonl")
	record := must(audit.Open(audit.Config{Path: path}))
	defer record.Close()
	record.Follow(srv)

	_ = srv.Do(ctx, "sip:eve@mcx.example", control.SignOff{User: "sip:alice@mcx.example"})
	if record.CatchUp(ctx) == nil {
		_, line, _ := strings.Cut(string(must(os.ReadFile(path))), `"event":`)
		fmt.Print(line)
	}
	// Output: "command","by":"sip:eve@mcx.example","user":"sip:alice@mcx.example","command":"sign-off","error":"control: the operator lacks a right: a profile that is enabled"}
}
