package iwf_test

import (
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func ExampleReadCSV() {
	mapping, err := iwf.ReadCSV(strings.NewReader(`County fleet map
Kind;LMR ID;MCPTT ID
radio;1000-1999;sip:radio-{id}@lmr.example
group;101;sip:fire@mcx.example
`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(mapping.UserID(1234))
	fmt.Println(mapping.Talkgroup("sip:police@mcx.example"))
	// Output:
	// sip:radio-1234@lmr.example <nil>
	// 0 iwf: unmapped identity: group "sip:police@mcx.example"
}

func ExampleFunction() {
	mapping, err := iwf.NewMapping(
		iwf.Entry{Kind: iwf.KindRadio, Number: 4711, URI: "sip:engine7@lmr.example"},
		iwf.Entry{Kind: iwf.KindGroup, Number: 101, URI: "sip:fire@mcx.example"},
	)
	if err != nil {
		log.Fatal(err)
	}
	function, err := iwf.NewFunction(iwf.Config{Identity: "sip:iwf@lmr.example", Server: "server", Mapping: mapping, Epoch: "run1"})
	if err != nil {
		log.Fatal(err)
	}
	for _, effect := range function.Step(time.Now(), iwf.Alert{Party: iwf.Party{Talkgroup: 101, Radio: 4711}}) {
		switch effect := effect.(type) {
		case *role.Save:
			fmt.Println("store it")
		case *role.Send:
			m := effect.Message
			fmt.Println("tell", m.Peer, "of", m.User, "in", m.Group, "alert:", m.Body.(*mcptt.Notice).Alert)
		}
	}
	// Output:
	// store it
	// tell server of sip:engine7@lmr.example in sip:fire@mcx.example alert: true
}
