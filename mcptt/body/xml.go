package body

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/mcptt-go/sdk/internal/mimepart"
	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	prolog = `<?xml version="1.0" encoding="UTF-8"?>`
	// ownNamespace holds the elements that this SDK adds to the standard's.
	ownNamespace = ` xmlns="https://github.com/mcptt-go/sdk/ns/1"`

	maxDepth    = 32
	maxElements = 10_000
	// maxText bounds the opaque identifiers and names that machines keep.
	maxText = 1024
)

// writer builds a body by appending, as in w = w.raw("<a>").text(name).
type writer []byte

func (w writer) raw(markup string) writer { return append(w, markup...) }

func (w writer) uint(n uint64) writer { return strconv.AppendUint(w, n, 10) }

var plainInXML = func() (plain [256]bool) {
	for c := byte(' '); c < utf8.RuneSelf; c++ {
		plain[c] = strings.IndexByte(`<>&"-`, c) < 0
	}
	return plain
}()

// text escapes s for content or a quoted attribute. The result holds no line
// break and no multipart delimiter.
func (w writer) text(s string) writer {
	copied := 0
	for i := 0; i < len(s); i++ {
		if plainInXML[s[i]] {
			continue
		}
		if escape, size := escapeOf(s[i:]); escape == "" {
			i += size - 1
		} else {
			w = w.raw(s[copied:i]).raw(escape)
			copied = i + size
			i = copied - 1
		}
	}
	return w.raw(s[copied:])
}

// escapeOf returns what to write for the first character of s; "" for itself.
func escapeOf(s string) (escape string, size int) {
	r, size := utf8.DecodeRuneInString(s)
	switch {
	case r == '<':
		escape = "&lt;"
	case r == '>':
		escape = "&gt;"
	case r == '&':
		escape = "&amp;"
	case r == '"':
		escape = "&quot;"
	case r == '\t':
		escape = "&#9;"
	case r == '\n':
		escape = "&#10;"
	case r == '\r':
		escape = "&#13;"
	case strings.HasPrefix(s, delimiter):
		escape = "&#45;"
	case r < ' ' || r == utf8.RuneError || r == 0xFFFE || r == 0xFFFF:
		escape = "\uFFFD"
	}
	return escape, size
}

func (w writer) open(name string) writer  { return w.raw("<").raw(name).raw(">") }
func (w writer) close(name string) writer { return w.raw("</").raw(name).raw(">") }

// element writes nothing for an empty text.
func (w writer) element(name, text string) writer {
	if text == "" {
		return w
	}
	return w.open(name).text(text).close(name)
}

// extension begins an element in our own namespace.
func (w writer) extension(name string) writer {
	return w.raw("<").raw(name).raw(ownNamespace + ">")
}

// parseXML reads a part whose root element must have one of the names.
func parseXML(p part, roots ...string) (*xmltree.Element, error) {
	root, err := xmltree.Parse(p.data, xmltree.Options{
		MaxDepth: maxDepth, MaxElements: maxElements, Charset: mimepart.Parameter(p.contentType, "charset"), Mend: true,
	})
	switch {
	case errors.Is(err, xmltree.ErrLimit):
		return nil, fmt.Errorf("%w: %s: %w", ErrTooLarge, roots[0], err)
	case err != nil:
		return nil, fmt.Errorf("%w: %s: %w", ErrMalformed, roots[0], err)
	case root.Name == "EncryptedData":
		return nil, fmt.Errorf("%w: %s", ErrEncrypted, roots[0])
	}
	for _, name := range roots {
		if strings.EqualFold(root.Name, name) {
			return root, nil
		}
	}
	return nil, fmt.Errorf("%w: the root element is <%.40s>, not <%s>", ErrMalformed, root.Name, roots[0])
}

// encrypted reports whether e is protected as in TS 24.379 6.6.2.3.3.
func encrypted(e *xmltree.Element) bool {
	return strings.EqualFold(e.Attr("type"), "Encrypted") || e.Child("EncryptedData") != nil
}

// content returns the value of e, bare or in a wrapper such as mcpttURI or
// threebytes. Peers mix the wrappers up, so any will do.
func content(e *xmltree.Element) string {
	if text := e.Text(); text != "" {
		return text
	}
	for child := range e.Children() {
		if text := child.Text(); text != "" {
			return text
		}
	}
	return ""
}

// keep returns a bounded copy of s that does not hold its document in memory.
func keep[T ~string](s string) T {
	if len(s) > maxText {
		s = strings.ToValidUTF8(s[:maxText], "")
	}
	return T(strings.Clone(s))
}

// identity reads a user or group ID. An empty text is no error.
func identity[ID ~string](what, text string) (ID, error) {
	if text == "" {
		return "", nil
	}
	if strings.Contains(text, ";iv=") && strings.Contains(text, ";key-id=") { // TS 24.379 6.6.2.3.4
		return "", fmt.Errorf("%w: %s", ErrEncrypted, what)
	}
	id, err := mcptt.ParseUserID(text)
	if err != nil {
		return "", fmt.Errorf("%w: %s is %w", ErrMalformed, what, mcptt.ErrBadIdentity)
	}
	return ID(id), nil
}
