package amrwb

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

// fromBits packs a string of 0 and 1, and pads it to whole bytes.
func fromBits(text string) []byte {
	text = strings.ReplaceAll(text, " ", "")
	if text == "" {
		return nil
	}
	out := make([]byte, (len(text)+7)/8)
	for i, c := range []byte(text) {
		out[i/8] |= (c - '0') << (7 - i%8)
	}
	return out
}

func pattern(n int) string { return strings.Repeat("11010011101", n/11+1)[:n] }

// The four frames of RFC 4867 4.3.5.2, with the last marked as damaged.
func compound(request string) (frames []mcptt.Frame, payloads [2][]byte) {
	first, noise, last := pattern(132), pattern(40), pattern(177)
	frames = []mcptt.Frame{
		{Type: 0, Data: fromBits(first)}, {Type: 9, Data: fromBits(noise)},
		{Type: 15}, {Type: 1, Damaged: true, Data: fromBits(last)},
	}
	payloads[BandwidthEfficient] = fromBits(request + "1 0000 1  1 1001 1  1 1111 1  0 0001 0" + first + noise + last)
	payloads[OctetAligned] = fromBits(request + "0000" + "1 0000 1 00  1 1001 1 00  1 1111 1 00  0 0001 0 00" +
		first + "0000" + noise + last)
	return frames, payloads
}

func TestLayouts(t *testing.T) {
	frames, payloads := compound("1111")
	for mode, payload := range payloads {
		written, err := Append([]byte{0xff}, Mode(mode), frames...)
		require.NoError(t, err)
		require.Equal(t, append([]byte{0xff}, payload...), written)
		read, err := Parse(payload, Mode(mode))
		require.NoError(t, err)
		require.Equal(t, frames, read)
		count, err := Count(payload, Mode(mode))
		require.NoError(t, err)
		require.Equal(t, 4, count)
	}
}

func TestConvertKeepsFramesAndModeRequest(t *testing.T) {
	_, payloads := compound("0001")
	buffer := make([]byte, 0, 100)
	for mode, payload := range payloads {
		converted, err := Convert(buffer, payload, Mode(mode))
		require.NoError(t, err)
		require.Equal(t, payloads[Mode(mode).Other()], converted)
		require.Zero(t, testing.AllocsPerRun(10, func() { _, _ = Convert(buffer, payload, Mode(mode)) }))
	}
}

func TestRefusals(t *testing.T) {
	_, payloads := compound("1111")
	good := payloads[OctetAligned]
	for name, payload := range map[string][]byte{
		"empty": nil, "no table": {0xf0}, "short": good[:len(good)-1], "long": append(slices.Clone(good), 0),
		"reserved type": {0xf0, 10<<3 | 4}, "endless table": bytes.Repeat([]byte{0xfc}, 200),
		"other mode": payloads[BandwidthEfficient],
	} {
		_, err := Parse(payload, OctetAligned)
		require.ErrorIs(t, err, ErrInvalid, name)
	}
	for _, frames := range [][]mcptt.Frame{nil, {{Type: 12}}, {{Type: 16}}, {{Type: 0, Data: make([]byte, 18)}}} {
		_, err := Append(nil, OctetAligned, frames...)
		require.ErrorIs(t, err, ErrInvalid)
	}
}

// tshark warns when a payload is longer or shorter than its frame types say.
func TestTsharkReadsEveryFrameType(t *testing.T) {
	tshark, text2pcap := testenv.Program(t, "tshark"), testenv.Program(t, "text2pcap")
	for mode, name := range []string{"RFC 3267 BW-efficient", "RFC 3267 octet aligned"} {
		var dump, want strings.Builder
		for _, frameType := range []mcptt.FrameType{0, 1, 2, 3, 4, 5, 6, 7, 8, 9} {
			size, _ := Size(frameType)
			packet, err := Append([]byte{0x80, 97, 0, byte(frameType), 0, 0, 0, 0, 0, 0, 0, 1}, Mode(mode),
				mcptt.Frame{Type: frameType, Data: bytes.Repeat([]byte{0xff}, size)})
			require.NoError(t, err)
			fmt.Fprintf(&dump, "0000 % x\n", packet)
			fmt.Fprintf(&want, "15;%d;1;\n", frameType)
		}
		capture := filepath.Join(t.TempDir(), "speech.pcap")
		write := exec.Command(text2pcap, "-q", "-u", "4000,4000", "-", capture)
		write.Stdin = strings.NewReader(dump.String())
		require.NoError(t, write.Run())
		got, err := exec.Command(tshark, "-n", "-r", capture, "-d", "udp.port==4000,rtp", "-d", "rtp.pt==97,amr",
			"-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:"+name, "-T", "fields", "-E", "separator=;",
			"-e", "amr.wb.cmr", "-e", "amr.wb.toc.ft", "-e", "amr.toc.q", "-e", "_ws.expert.message").Output()
		require.NoError(t, err)
		require.Equal(t, want.String(), strings.ReplaceAll(string(got), "True", "1"), name)
	}
}

func FuzzPayload(f *testing.F) {
	_, payloads := compound("0001")
	f.Add(payloads[BandwidthEfficient], false)
	f.Add(payloads[OctetAligned], true)
	f.Fuzz(func(t *testing.T, payload []byte, aligned bool) {
		mode := ModeOf(mcptt.Speech{OctetAligned: aligned})
		frames, err := Parse(payload, mode)
		if err != nil {
			require.ErrorIs(t, err, ErrInvalid)
			return
		}
		written, err := Append(nil, mode, frames...)
		require.NoError(t, err)
		require.Len(t, written, len(payload))
		converted, err := Convert(nil, written, mode)
		require.NoError(t, err)
		again, err := Parse(converted, mode.Other())
		require.NoError(t, err)
		require.Equal(t, frames, again)
	})
}
