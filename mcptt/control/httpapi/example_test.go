package httpapi_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/control/httpapi"
	"github.com/mcptt-go/sdk/mcptt/lab"
)

func Example() {
	const fire, alice = "sip:fire@mcx.example", "sip:alice@mcx.example"
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	system, err := lab.Start(context.Background(), fire, alice)
	check(err)
	defer system.Close()

	// A deployment gives an Authenticator and a Directory in place of Lab.
	api, err := httpapi.New(httpapi.Config{Server: system.Server(), Lab: true})
	check(err)
	mux := http.NewServeMux()
	mux.Handle("/api/", api)
	web := httptest.NewServer(mux)
	defer web.Close()

	check(system.Handset(alice).Alert(context.Background(), fire))
	response, err := http.Get(web.URL + "/api/incidents")
	check(err)
	defer response.Body.Close()
	var standing []control.Incident
	check(json.NewDecoder(response.Body).Decode(&standing))
	fmt.Println(standing[0].Kind, "of", standing[0].User)
	// Output: alert of sip:alice@mcx.example
}
