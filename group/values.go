package group

import (
	"cmp"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// A name travels in every alert, so it must not outgrow a message.
const maxNameLength = 1024

func (r *reader) boolean(e *element) bool {
	value, ok := xmltree.Bool(e.Text())
	if !ok {
		r.fail(e, "<%s> is %.40q: write true or false", e.Name, e.Text())
	}
	return value
}

func (r *reader) flag(into *bool) func(*element) {
	return func(e *element) { *into = r.boolean(e) }
}

// presence reads an element that is true by being there, unless it says false.
func (r *reader) presence(into *bool) func(*element) {
	return func(e *element) { *into = e.Text() == "" || r.boolean(e) }
}

// name keeps the first of the names, which may come in several languages.
func (r *reader) name(into *string) func(*element) {
	return func(e *element) {
		if len(e.Text()) > maxNameLength {
			r.fail(e, "<%s> is over the limit of %d bytes", e.Name, maxNameLength)
		}
		*into = cmp.Or(*into, r.share(e.Text()))
	}
}

func (r *reader) number(e *element, base int, most int64) int64 {
	value, err := strconv.ParseInt(e.Text(), base, 64)
	switch {
	case err == nil && 0 <= value && value <= most:
		return value
	case base == 16:
		r.fail(e, "<%s> is %.40q: write hexadecimal digits, at most %02X", e.Name, e.Text(), most)
	default:
		r.fail(e, "<%s> is %.40q: write a whole number from 0 to %d", e.Name, e.Text(), most)
	}
	return 0
}

func (r *reader) count(into *int) func(*element) {
	return func(e *element) { *into = int(r.number(e, 10, math.MaxInt32)) }
}

func (r *reader) limit(into *int) func(*element) {
	return func(e *element) {
		if r.count(into)(e); *into == 0 {
			r.noteZero(e)
		}
	}
}

func (r *reader) noteZero(e *element) {
	if r.err == nil {
		r.note(e.Line, "<%s> is zero, which is read as not set", e.Name)
	}
}

func (r *reader) priority(into *mcptt.FloorPriority) func(*element) {
	return func(e *element) { *into = mcptt.FloorPriority(r.number(e, 10, math.MaxUint8)) }
}

func (r *reader) packetPriority(into *PacketPriority) func(*element) {
	return func(e *element) { *into = PacketPriority(r.number(e, 10, 8)) }
}

// Years and months have no fixed length, so only zero of them is accepted.
var durationForm = regexp.MustCompile(
	`^P(?:0+Y)?(?:0+M)?(?:(\d{1,4})D)?(?:T(?:(\d{1,6})H)?(?:(\d{1,7})M)?(?:(\d{1,9}(?:\.\d*)?|\.\d+)S)?)?$`)

func (r *reader) duration(into *time.Duration) func(*element) {
	return func(e *element) {
		parts := durationForm.FindStringSubmatch(strings.ToUpper(e.Text()))
		if parts == nil || !strings.ContainsAny(e.Text(), "0123456789") {
			r.fail(e, "<%s> is %.40q: write a duration such as PT30S, PT5M or PT0.3S", e.Name, e.Text())
			return
		}
		*into = 0
		for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
			amount, _ := strconv.ParseFloat(parts[i+1], 64) // zero for a part that is absent
			*into += time.Duration(math.Round(amount * float64(unit)))
		}
		if *into == 0 {
			r.noteZero(e)
		}
	}
}

func (r *reader) userID(e *element, uri string) mcptt.UserID {
	id, known := r.identities[uri]
	if known {
		return id
	}
	id, err := mcptt.ParseUserID(uri)
	if err != nil {
		r.fail(e, "<%s>: %w", e.Name, err)
		return ""
	}
	if r.identities == nil {
		r.identities = map[string]mcptt.UserID{}
	}
	r.identities[strings.Clone(uri)] = id
	return id
}

func (r *reader) groupID(e *element, uri string) mcptt.GroupID {
	return mcptt.GroupID(r.userID(e, uri))
}
