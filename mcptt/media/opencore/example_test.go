package opencore_test

import (
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
)

// This encodes 20 ms of sound. A handset only gives the codec to its client.Config.
func ExampleLoad() {
	codec, err := opencore.Load()
	if err != nil {
		log.Fatal(err) // It names the libraries to install.
	}
	encoder, err := codec.NewEncoder()
	if err != nil {
		log.Fatal(err)
	}
	defer encoder.Close()

	const best mcptt.FrameType = 8 // 23.85 kbit/s
	var sound mcptt.PCM            // From the microphone.
	frame, err := encoder.Encode(&sound, best)
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(len(frame.Data), "bytes of speech")
}
