package media_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
)

type noFloorControl struct{}

func (noFloorControl) Floor(mcptt.LegID, []byte) {}
func (noFloorControl) Speech(mcptt.LegID)        {}

type speaker chan mcptt.Frame

func (speaker) Floor([]byte)                            {}
func (s speaker) Frame(_ mcptt.SSRC, frame mcptt.Frame) { s <- frame }

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// Two clients with different payload modes talk through a relay. The server and
// client packages make these calls from the offers and answers.
func Example() {
	relay, voice := must(media.NewRelay(media.Config{})), must(media.NewVoice(media.Config{}))
	defer relay.Close()
	defer voice.Close()
	call := must(relay.Open(noFloorControl{}))

	heard := make(speaker, 1)
	join := func(id mcptt.LegID, speech mcptt.Speech) mcptt.VoiceSession {
		client := must(voice.Open(heard))
		call.SetLeg(mcptt.Leg{ID: id, Speech: speech, Remote: mcptt.Media{Endpoint: client.Endpoint()}})
		client.Connect(mcptt.Media{Endpoint: call.Endpoint(), Speech: speech}, mcptt.SSRC(id))
		return client
	}
	alice := join(1, mcptt.Speech{PayloadType: 96})
	join(2, mcptt.Speech{PayloadType: 104, OctetAligned: true})

	call.SetTalkers([]mcptt.Talker{{Leg: 1}})
	if err := alice.SendFrame(mcptt.Frame{Type: 2, Data: make([]byte, 32)}); err != nil {
		fmt.Println(err)
		return
	}
	frame := <-heard
	fmt.Println("type", frame.Type, "with", len(frame.Data), "bytes")
	// Output: type 2 with 32 bytes
}

func ExampleReadAWB() {
	var file bytes.Buffer
	recorder := must(media.NewAWBWriter(&file))
	for range 50 {
		if err := recorder.WriteFrame(mcptt.Frame{Type: 2, Data: make([]byte, 32)}); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(len(must(media.ReadAWB(&file))), "frames")
	// Output: 50 frames
}
