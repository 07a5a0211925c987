package group

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// MaxDocumentSize is the size in bytes of the largest document that is read.
const MaxDocumentSize = 32 << 20

const maxElements = 10 * MaxMembers

// DocumentError says where and why a document cannot be used. It matches
// [ErrInvalid].
type DocumentError struct {
	File string
	// Line is zero when the cause is the file as a whole.
	Line  int
	Cause error
}

func (e *DocumentError) Error() string { return Finding{e.File, e.Line, e.Cause.Error()}.String() }

// Unwrap returns [ErrInvalid] and the cause.
func (e *DocumentError) Unwrap() []error { return []error{ErrInvalid, e.Cause} }

// Finding is something in a usable document that its author should look at, such
// as a misspelt right. Show findings to whoever runs the site.
type Finding struct {
	File string
	// Line is zero when the finding is about the file as a whole.
	Line    int
	Message string
}

// String returns "file:line: message".
func (f Finding) String() string {
	if f.Line == 0 {
		return f.File + ": " + f.Message
	}
	return fmt.Sprintf("%s:%d: %s", f.File, f.Line, f.Message)
}

type element = xmltree.Element

// reader reads one document after another. It keeps a document's first error, so
// that the code which walks it need not stop.
type reader struct {
	file     string
	err      error
	findings []Finding
	omitted  int
	// One copy of the names and identities that many documents repeat.
	shared     map[string]string
	identities map[string]mcptt.UserID
}

const maxFindings = 1000

func (r *reader) fail(e *element, format string, args ...any) {
	if r.err == nil {
		r.err = &DocumentError{File: r.file, Line: e.Line, Cause: fmt.Errorf(format, args...)}
	}
}

func (r *reader) note(line int, format string, args ...any) {
	if len(r.findings) == maxFindings {
		r.omitted++
		return
	}
	r.findings = append(r.findings, Finding{r.file, line, fmt.Sprintf(format, args...)})
}

func (r *reader) allFindings() []Finding {
	if r.omitted == 0 {
		return r.findings
	}
	return append(r.findings, Finding{File: r.file, Message: fmt.Sprintf(
		"%d more findings are past the limit of %d", r.omitted, maxFindings)})
}

func (r *reader) share(text string) string {
	if known, ok := r.shared[text]; ok {
		return known
	}
	if r.shared == nil {
		r.shared = map[string]string{}
	}
	text = strings.Clone(text)
	r.shared[text] = text
	return text
}

// kind is one of the three kinds of document.
type kind[D Document] struct {
	// top is the element that holds the content: the root, or its only such child.
	top, title string
	read       func(*reader, *element) D
}

var (
	groupKind   = kind[*Group]{"list-service", "a group document", (*reader).group}
	profileKind = kind[*Profile]{"mcptt-user-profile", "a user profile", (*reader).profile}
	serviceKind = kind[*Service]{"service-configuration-params", "a service configuration", (*reader).service}
)

// ParseGroup reads a group document (TS 24.481 7.2). file names it in the findings,
// and in the error, which is a [*DocumentError].
func ParseGroup(file string, data []byte) (*Group, []Finding, error) {
	return groupKind.parseAlone(file, data)
}

// ParseProfile is [ParseGroup] for a user profile (TS 24.484 8.3).
func ParseProfile(file string, data []byte) (*Profile, []Finding, error) {
	return profileKind.parseAlone(file, data)
}

// ParseService is [ParseGroup] for a service configuration (TS 24.484 8.4).
func ParseService(file string, data []byte) (*Service, []Finding, error) {
	return serviceKind.parseAlone(file, data)
}

func (k kind[D]) parseAlone(file string, data []byte) (D, []Finding, error) {
	r := &reader{file: file}
	doc, err := k.parse(r, data)
	return doc, r.allFindings(), err
}

func (k kind[D]) parse(r *reader, data []byte) (none D, err error) {
	r.err = nil
	top, err := xmltree.Parse(data, xmltree.Options{MaxBytes: MaxDocumentSize, MaxElements: maxElements})
	if syntax, ok := errors.AsType[*xmltree.Error](err); ok {
		return none, &DocumentError{File: r.file, Line: syntax.Line, Cause: syntax.Cause}
	}
	if top.Name != k.top {
		switch found := slices.Collect(top.All(k.top)); len(found) {
		case 0:
			r.fail(top, "<%.80s> is not %s: it has no <%s>", top.Name, k.title, k.top)
			return none, r.err
		case 1:
			top = found[0]
		default:
			r.fail(found[1], "a second <%s>: give it a file of its own", k.top)
			return none, r.err
		}
	}
	doc := k.read(r, top)
	if r.err == nil {
		if err := doc.Validate(); err != nil {
			r.fail(top, "%w", err)
		}
	}
	if r.err != nil {
		return none, r.err
	}
	return doc, nil
}

// fields says what to do with each child of an element, by name.
type fields map[string]func(*element)

// read hands the children of parent, and those in its anyExt, to their fields.
func (r *reader) read(parent *element, known fields) {
	r.readOthers(parent, known, func(e *element) {
		switch meant := closest(e.Name, known); {
		case meant != "":
			r.note(e.Line, "<%.80s> is ignored: did you mean <%s>?", e.Name, meant)
		case profileRights[e.Name] != 0 || memberRights[e.Name] != 0:
			r.note(e.Line, "<%s> is ignored here: it belongs in the <actions> of a rule", e.Name)
		case e.Name == "entry" || e.Name == "rule" || e.Name == "actions":
			r.note(e.Line, "<%s> is ignored here, under <%s>", e.Name, parent.Name)
		case strings.HasPrefix(e.Name, "allow-") && !slices.Contains(unusedRights, e.Name):
			r.note(e.Line, "the right <%.80s> is unknown and grants nothing", e.Name)
		}
	})
}

func (r *reader) readOthers(parent *element, known fields, other func(*element)) {
	r.visit(parent, make([]*element, 0, 8), func(name string) func(*element) { return known[name] }, other)
}

// visit returns values with the known children that have a text added.
func (r *reader) visit(parent *element, values []*element, fieldOf func(string) func(*element), other func(*element)) []*element {
	for e := range parent.Children() {
		if e.Name == "anyExt" {
			values = r.visit(e, values, fieldOf, other)
		} else if field := fieldOf(e.Name); field != nil {
			values = r.checkRepeat(values, e)
			field(e)
		} else if mustUnderstand, _ := xmltree.Bool(e.Attr("must-understand")); mustUnderstand {
			r.fail(e, "<%.80s> must be understood, and is not supported", e.Name)
		} else {
			other(e)
		}
	}
	return values
}

// checkRepeat refuses a value that is given twice, differently: either could be
// the one that was meant.
func (r *reader) checkRepeat(values []*element, e *element) []*element {
	if e.Text() == "" || e.Name == "display-name" {
		return values
	}
	at := slices.IndexFunc(values, func(earlier *element) bool { return earlier.Name == e.Name })
	if at < 0 {
		return append(values, e)
	}
	if !strings.EqualFold(values[at].Text(), e.Text()) {
		r.fail(e, "<%s> contradicts the one in line %d", e.Name, values[at].Line)
	}
	return values
}

// nested is the field for an element that only holds others.
func (r *reader) nested(known fields) func(*element) {
	return func(e *element) { r.read(e, known) }
}

// closest returns the name that a slip of the keyboard would turn into this one.
func closest[V any](name string, known map[string]V) (best string) {
	least := min(2, len(name)/5) + 1
	for candidate := range known {
		if max(len(candidate)-len(name), len(name)-len(candidate)) > 2 {
			continue
		}
		d := editDistance(strings.ToLower(name), strings.ToLower(candidate))
		if d < least || d == least && candidate < best {
			best, least = candidate, d
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
