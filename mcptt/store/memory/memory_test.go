package memory_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func TestContract(t *testing.T) {
	mcptttest.TestStore(t, func(*testing.T) mcptt.Store { return memory.New() })
}

func Example() {
	ctx, store := context.Background(), memory.New()
	_ = store.Save(ctx, []mcptt.Record{{Key: "alert/alice", Value: []byte("standing")}})

	records, _ := store.Load(ctx, "alert/")
	fmt.Printf("%s: %s\n", records[0].Key, records[0].Value)
	// Output: alert/alice: standing
}
