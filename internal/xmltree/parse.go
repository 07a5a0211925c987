package xmltree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Options are the limits of [Parse], and what it forgives.
type Options struct {
	MaxBytes    int // default 1 MiB
	MaxDepth    int // default 32
	MaxElements int // default 20,000
	// Charset is the encoding that the carrier of the document names, if any.
	Charset string
	// Mend puts U+FFFD for a character that cannot be read, and takes a stray &
	// as text, so that a damaged name does not sink the message around it.
	Mend bool
}

const maxAttributes = 64

// ErrLimit is matched by the error for a document that is past a limit.
var ErrLimit = errors.New("over the limit")

// Error is every error of [Parse].
type Error struct {
	Line  int
	Cause error
}

func (e *Error) Error() string { return fmt.Sprintf("XML line %d: %v", e.Line, e.Cause) }
func (e *Error) Unwrap() error { return e.Cause }

// Parse returns the root element. It keeps no reference to data.
func Parse(data []byte, options Options) (*Element, error) {
	options.MaxBytes = cmp.Or(options.MaxBytes, 1<<20)
	options.MaxDepth = cmp.Or(options.MaxDepth, 32)
	options.MaxElements = cmp.Or(options.MaxElements, 20_000)
	if len(data) > options.MaxBytes {
		return nil, &Error{Line: 1, Cause: fmt.Errorf("the size is %w of %d bytes", ErrLimit, options.MaxBytes)}
	}
	text, err := decode(data, options)
	if err != nil {
		return nil, err
	}
	p := parser{Options: options, input: text, line: 1}
	return p.document()
}

type parser struct {
	Options
	input string
	at    int

	line, counted int // line is that of input[counted]
	elements      int
	// Elements and attributes are cut from blocks, to spare the allocator.
	freeElements   []Element
	freeAttributes []attribute
	// bindings are the namespace declarations in scope, the innermost last.
	bindings []binding
}

type binding struct{ prefix, space string }

// XMLSpace is the namespace of the prefix xml, which is never declared.
const XMLSpace = "http://www.w3.org/XML/1998/namespace"

// spaceOf gives up after a bounded search, so that no document takes quadratic time.
func (p *parser) spaceOf(qualified string) string {
	prefix := qualified[:max(0, strings.IndexByte(qualified, ':'))]
	if prefix == "xml" {
		return XMLSpace
	}
	for _, b := range slices.Backward(p.bindings[max(0, len(p.bindings)-maxAttributes):]) {
		if b.prefix == prefix {
			return b.space
		}
	}
	return ""
}

// resolve sets the namespaces of an element whose start tag has been read.
func (p *parser) resolve(e *Element, qualified string) {
	e.Space = p.spaceOf(qualified)
	for i, a := range e.attributes {
		if strings.Contains(a.qualified, ":") {
			e.attributes[i].space = p.spaceOf(a.qualified)
		}
	}
}

func (p *parser) rest() string { return p.input[p.at:] }

func (p *parser) currentLine() int {
	p.line += strings.Count(p.input[p.counted:p.at], "\n")
	p.counted = p.at
	return p.line
}

func (p *parser) fail(format string, args ...any) error {
	return &Error{Line: p.currentLine(), Cause: fmt.Errorf(format, args...)}
}

func (p *parser) take(prefix string) bool {
	found := strings.HasPrefix(p.rest(), prefix)
	if found {
		p.at += len(prefix)
	}
	return found
}

func (p *parser) until(end, what string) (string, error) {
	content, _, found := strings.Cut(p.rest(), end)
	if !found {
		return "", p.fail("%s is never closed", what)
	}
	p.at += len(content) + len(end)
	return content, nil
}

// noBreakSpace comes with text that was pasted from a page or a specification.
const noBreakSpace = "\u00a0"

func (p *parser) skipSpace() {
	for p.at < len(p.input) {
		if p.input[p.at] <= ' ' {
			p.at++
		} else if p.input[p.at] != noBreakSpace[0] || !p.take(noBreakSpace) {
			return
		}
	}
}

var inName = func() (table [256]bool) {
	for c := range table {
		table[c] = c >= utf8.RuneSelf || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' ||
			'0' <= c && c <= ':' || c == '_' || c == '-' || c == '.'
	}
	table[noBreakSpace[0]] = false
	return table
}()

func (p *parser) name() string {
	rest, n := p.rest(), 0
	for n < len(rest) && inName[rest[n]] {
		n++
	}
	p.at += n
	return rest[:n]
}

func (p *parser) document() (*Element, error) {
	var root *Element
	for p.skipSpace(); p.at < len(p.input); p.skipSpace() {
		skipped, err := p.skipMarkup()
		switch {
		case err != nil || skipped:
		case root != nil:
			err = p.fail("there is more after the end of <%.80s>", root.Name)
		case p.input[p.at] != '<':
			err = p.fail("this is not XML: it does not begin with a tag")
		default:
			root, err = p.element(1)
		}
		if err != nil {
			return nil, err
		}
	}
	if root == nil {
		return nil, p.fail("the document is empty")
	}
	return root, nil
}

// skipMarkup passes over one comment or processing instruction.
func (p *parser) skipMarkup() (skipped bool, err error) {
	switch {
	case p.take("<!--"):
		_, err = p.until("-->", "a comment")
	case p.take("<?"):
		_, err = p.until("?>", "a declaration")
	case p.take("<!"):
		err = p.fail("a DTD (<!DOCTYPE ...>) is not allowed")
	default:
		return false, nil
	}
	return true, err
}

func (p *parser) element(depth int) (*Element, error) {
	if depth > p.MaxDepth {
		return nil, p.fail("the depth is %w of %d elements", ErrLimit, p.MaxDepth)
	}
	if p.elements++; p.elements > p.MaxElements {
		return nil, p.fail("the number of elements is %w of %d", ErrLimit, p.MaxElements)
	}
	if len(p.freeElements) == 0 {
		window := p.input[p.at:min(p.at+1<<14, len(p.input))]
		p.freeElements = make([]Element, strings.Count(window, "<")/2+4)
	}
	e := &p.freeElements[0]
	p.freeElements = p.freeElements[1:]

	e.Line = p.currentLine()
	p.at++
	qualified := p.name()
	if e.Name = local(qualified); qualified == "" {
		return nil, p.fail("a < begins no tag: write it as &lt;")
	}
	outer := len(p.bindings)
	defer func() { p.bindings = p.bindings[:outer] }()
	for count := 0; ; count++ {
		p.skipSpace()
		switch {
		case p.take(">"):
			p.resolve(e, qualified)
			return e, p.content(e, qualified, depth)
		case p.take("/>"):
			p.resolve(e, qualified)
			return e, nil
		case count == maxAttributes:
			return nil, p.fail("the number of attributes is %w of %d", ErrLimit, maxAttributes)
		}
		if err := p.attribute(e); err != nil {
			return nil, err
		}
	}
}

func (p *parser) attribute(e *Element) error {
	name := p.name()
	p.skipSpace()
	if name == "" || !p.take("=") {
		return p.fail("the tag <%.80s> is malformed", e.Name)
	}
	p.skipSpace()
	if !p.take(`"`) && !p.take("'") {
		return p.fail("the value of %.80s needs straight quotes", name)
	}
	raw, err := p.until(p.input[p.at-1:p.at], "a quoted value")
	if err != nil {
		return err
	}
	value, err := p.unescape(raw)
	if name == "xmlns" || strings.HasPrefix(name, "xmlns:") {
		p.bindings = append(p.bindings, binding{strings.TrimPrefix(name[len("xmlns"):], ":"), value})
		return nil
	}
	if err != nil {
		return err
	}
	for _, earlier := range e.attributes {
		if earlier.qualified == name {
			return p.fail("the attribute %.80s is given twice", name)
		}
	}
	if e.attributes == nil {
		if len(p.freeAttributes) == 0 {
			p.freeAttributes = make([]attribute, 16)
		}
		e.attributes, p.freeAttributes = p.freeAttributes[:0:2], p.freeAttributes[2:]
	}
	e.attributes = append(e.attributes, attribute{qualified: name, value: strings.TrimSpace(value)})
	return nil
}

func (p *parser) content(e *Element, qualified string, depth int) error {
	var text pieces
	link := &e.first
	for {
		length := strings.IndexByte(p.rest(), '<')
		if length < 0 {
			return &Error{Line: e.Line, Cause: fmt.Errorf("<%.80s> is never closed", qualified)}
		}
		piece, err := p.unescape(p.rest()[:length])
		if err != nil {
			return err
		}
		text.add(piece)
		p.at += length

		switch {
		case p.take("</"):
			closing := p.name()
			if p.skipSpace(); closing != qualified || !p.take(">") {
				return p.fail("<%.80s> of line %d is closed by </%.80s>", qualified, e.Line, closing)
			}
			e.text = text.trimmed()
			return nil
		case p.take("<![CDATA["):
			piece, err = p.until("]]>", "a CDATA section")
			text.add(piece)
		default:
			var skipped bool
			if skipped, err = p.skipMarkup(); skipped {
				break
			}
			if *link, err = p.element(depth + 1); err == nil {
				link = &(*link).next
			}
		}
		if err != nil {
			return err
		}
	}
}

// pieces joins character data, without copying when there is only one piece.
type pieces struct {
	first  string
	joined []byte
}

func (t *pieces) add(piece string) {
	switch {
	case t.first == "":
		if strings.TrimSpace(piece) != "" {
			t.first = piece
		}
	case t.joined == nil:
		t.joined = append([]byte(t.first), piece...)
	default:
		t.joined = append(t.joined, piece...)
	}
}

func (t *pieces) trimmed() string {
	if t.joined != nil {
		return strings.TrimSpace(string(t.joined))
	}
	return strings.TrimSpace(t.first)
}

func (p *parser) unescape(raw string) (string, error) {
	if strings.IndexByte(raw, '&') < 0 {
		return raw, nil
	}
	const longestReference = 32
	var out strings.Builder
	for {
		before, after, found := strings.Cut(raw, "&")
		out.WriteString(before)
		if !found {
			return out.String(), nil
		}
		name, _, ended := strings.Cut(after[:min(len(after), longestReference)], ";")
		switch r, known := reference(name); {
		case ended && known:
			out.WriteRune(r)
			raw = after[len(name)+1:]
		case p.Mend:
			out.WriteByte('&')
			raw = after
		default:
			return "", p.fail("an & begins no known reference: write it as &amp;")
		}
	}
}

var predefined = map[string]rune{"lt": '<', "gt": '>', "amp": '&', "quot": '"', "apos": '\''}

func reference(name string) (r rune, known bool) {
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		r, known = predefined[name]
		return r, known
	}
	base := 10
	if hex, found := strings.CutPrefix(digits, "x"); found {
		digits, base = hex, 16
	}
	code, err := strconv.ParseUint(digits, base, 21)
	r = rune(code & (1<<21 - 1))
	return r, err == nil && utf8.ValidRune(r) && (r >= ' ' || r == '\t' || r == '\n' || r == '\r')
}
