package dtmf

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	// digitTimeout is how long a signal may pause between two digits: enough for a keypad.
	digitTimeout = 3 * time.Second
	maxDigits    = 64
	// plainPrefix is how many digits of an emergency make its meaning plain.
	plainPrefix = 3
)

var patternSyntax = regexp.MustCompile(`^([0-9A-D*#]{0,16})(?:(\{id(?::([1-9]|1[0-9]))?\})([0-9A-D*#]{0,16}))?$`)

// Pattern is a sequence of digits that may hold a unit number.
type Pattern struct {
	prefix string
	whole  *regexp.Regexp
	// Numbered is true if it holds one.
	Numbered bool
}

// ParsePattern reads digits around at most one "{id}", or "{id:N}" for N decimal digits.
func ParsePattern(text string) (Pattern, error) {
	parts := patternSyntax.FindStringSubmatch(text)
	if parts == nil || text == "" {
		return Pattern{}, fmt.Errorf("%q is not digits (0-9, A-D, * and #) around {id} or {id:N}", text)
	}
	prefix, id, width, suffix := parts[1], parts[2], parts[3], parts[4]
	number := "()"
	if id != "" {
		if width == "" && strings.Trim(suffix, "0123456789") == "" {
			return Pattern{}, fmt.Errorf("in %q nothing tells where the number ends: give its length, as in {id:4}, or a last digit such as #", text)
		}
		number = `(\d{` + cmp.Or(width, "0,19") + `})`
	}
	return Pattern{prefix, regexp.MustCompile(regexp.QuoteMeta(prefix) + number + regexp.QuoteMeta(suffix) + "$"), id != ""}, nil
}

// ends returns the number if digits end with the pattern; zero if it has none.
func (p Pattern) ends(digits string) (unit uint64, matches bool) {
	found := p.whole.FindStringSubmatch(digits)
	if found == nil {
		return 0, false
	}
	unit, _ = strconv.ParseUint(found[1], 10, 64) // At most 19 digits, or none.
	return unit, true
}

// Signal is what a radio has said in digits. The zero value is nothing.
type Signal struct {
	// Unit is zero in an emergency whose number did not come whole.
	Unit      uint64
	Emergency bool
}

// Dialler collects the digits of one source.
type Dialler struct {
	Emergency, UnitID Pattern

	digits string
	// unnamed is the end of digits that no unit ID has used.
	unnamed string
	lastAt  time.Time
}

// Add takes a digit, and returns the signal that it completes. Call Expire first.
func (d *Dialler) Add(now time.Time, digit Digit) Signal {
	d.digits, d.unnamed, d.lastAt = appendDigit(d.digits, digit), appendDigit(d.unnamed, digit), now
	if unit, matches := d.Emergency.ends(d.digits); matches {
		d.Reset()
		return Signal{Unit: unit, Emergency: true}
	}
	if d.begun() {
		if len(d.digits) == maxDigits { // Its start is about to be forgotten.
			return d.Expire(d.Deadline())
		}
		return Signal{}
	}
	unit, matches := d.UnitID.ends(d.unnamed)
	if matches && unit != 0 {
		d.unnamed = ""
	}
	return Signal{Unit: unit}
}

func appendDigit(digits string, digit Digit) string {
	return digits[max(0, len(digits)+1-maxDigits):] + string(rune(digit))
}

func (d *Dialler) begun() bool {
	return len(d.Emergency.prefix) >= plainPrefix && strings.Contains(d.digits, d.Emergency.prefix)
}

// Reset forgets the digits so far.
func (d *Dialler) Reset() { d.digits, d.unnamed, d.lastAt = "", "", time.Time{} }

// Deadline returns when Expire is due; zero if no digits wait.
func (d *Dialler) Deadline() time.Time {
	if d.digits == "" {
		return time.Time{}
	}
	return d.lastAt.Add(digitTimeout)
}

// Expire forgets digits that have led nowhere. An emergency that broke off is still one.
func (d *Dialler) Expire(now time.Time) Signal {
	if d.digits == "" || now.Before(d.Deadline()) {
		return Signal{}
	}
	defer d.Reset()
	return Signal{Emergency: d.begun()}
}
