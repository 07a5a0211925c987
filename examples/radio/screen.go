package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"time"
	"unicode"

	"golang.org/x/term"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	eraseLine = "\r\x1b[K"
	escape    = 0x1b
)

var colours = map[mcptt.CallType]string{mcptt.Normal: "7", mcptt.ImminentPeril: "30;43", mcptt.Emergency: "1;97;41"}

// screen is a log above a status line. In a pipe, each new status is a line of the log.
type screen struct {
	out      *os.File
	terminal bool
	restore  func() error
	state    mcptt.CallType
	status   string
}

func openScreen(in, out *os.File) (*screen, error) {
	s := &screen{out: out, terminal: term.IsTerminal(int(out.Fd()))}
	if keyboard := int(in.Fd()); term.IsTerminal(keyboard) {
		before, err := term.MakeRaw(keyboard)
		if err != nil {
			return nil, err
		}
		s.restore = func() error { return term.Restore(keyboard, before) }
	}
	return s, nil
}

func (s *screen) close() {
	if s.terminal {
		fmt.Fprint(s.out, eraseLine)
	}
	if s.restore != nil {
		_ = s.restore() // The terminal may be gone.
	}
}

func (s *screen) log(text string) {
	line := time.Now().Format(time.TimeOnly) + "  " + printable(text)
	if !s.terminal {
		fmt.Fprintln(s.out, line)
		return
	}
	fmt.Fprint(s.out, eraseLine, line, "\r\n")
	s.drawStatus()
}

func (s *screen) setStatus(state mcptt.CallType, status string) {
	if state == s.state && status == s.status {
		return
	}
	s.state, s.status = state, status
	if s.terminal {
		s.drawStatus()
	} else {
		s.log("[" + status + "]")
	}
}

func (s *screen) drawStatus() {
	text := []rune(" " + printable(s.status) + " ")
	if width, _, err := term.GetSize(int(s.out.Fd())); err == nil && width > 0 && len(text) >= width {
		text = text[:width-1] // A line that wraps cannot be erased.
	}
	fmt.Fprintf(s.out, "%s\x1b[%sm%s\x1b[0m", eraseLine, colours[s.state], string(text))
}

// printable keeps text from the network from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return '?'
	}, text)
}

// readKeys passes on the keys in lower case. It drops escape sequences, since that of
// the up arrow ends in the key for an alert, and that of the right arrow in cancel.
func readKeys(in io.Reader) <-chan byte {
	keys := make(chan byte, 64)
	go func() {
		for reader := bufio.NewReader(in); ; {
			key, err := reader.ReadByte()
			switch {
			case err != nil:
				return
			case key == escape:
				skipSequence(reader)
			case key <= unicode.MaxASCII:
				keys <- byte(unicode.ToLower(rune(key)))
			}
		}
	}()
	return keys
}

// skipSequence reads what came together with an escape, up to its final byte.
func skipSequence(reader *bufio.Reader) {
	if next, _ := reader.Peek(min(1, reader.Buffered())); string(next) != "[" && string(next) != "O" {
		return
	}
	for count := 0; reader.Buffered() > 0; count++ {
		if b, _ := reader.ReadByte(); count > 0 && b >= '@' && b != '[' {
			return
		}
	}
}
