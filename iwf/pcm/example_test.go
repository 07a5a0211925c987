package pcm_test

import (
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/pcm"
)

func Example() {
	encoder, err := pcm.NewEncoder(plain{}, pcm.Narrowband) // In service: the codec of opencore.Load.
	if err != nil {
		log.Fatal(err)
	}
	defer encoder.Close()

	sound := make([]int16, 400) // 50 ms from the radio
	inputs, err := encoder.Encode(iwf.Party{Talkgroup: 101, Radio: 4711}, sound)
	if err != nil {
		log.Print(err)
	}
	for _, speak := range inputs { // In service: gateway.Do(speak).
		fmt.Println("20 ms from radio", speak.Radio, "quiet:", speak.Quiet)
	}
	// Output:
	// 20 ms from radio 4711 quiet: true
	// 20 ms from radio 4711 quiet: true
}
