package signon

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// maxListed is how many addresses one device keeps. The oldest gives way.
const maxListed = 4

// listed is one address under which a device is registered (RFC 3261 10.3).
type listed struct {
	mcptt.Binding
	Until time.Time
}

// speaksAs reports whether a request's Origin is that of one of the device's addresses.
func (d *Device) speaksAs(origin mcptt.Address, now time.Time) bool {
	return d != nil && origin != "" && d.Registered(now) &&
		slices.ContainsFunc(d.bound.Listed, func(l listed) bool { return l.Origin == origin && now.Before(l.Until) })
}

func (d *Device) listsAny(bindings []mcptt.Binding) bool {
	return slices.ContainsFunc(d.bound.Listed, func(l listed) bool { return slices.ContainsFunc(bindings, l.Same) })
}

// list makes or refreshes the bindings that stand, for at most longest.
func (b *Binding) list(bindings []mcptt.Binding, now time.Time, longest time.Duration) {
	for _, added := range slices.Backward(bindings) {
		if added.Expires <= 0 {
			continue
		}
		until := now.Add(min(added.Expires, longest))
		added.Expires = 0
		b.Listed = slices.DeleteFunc(b.Listed, func(l listed) bool { return l.Same(added) || !now.Before(l.Until) })
		b.Listed = slices.Insert(b.Listed[:min(len(b.Listed), maxListed-1)], 0, listed{added, until})
	}
	b.followList()
}

// endAt makes the registration, and each of its addresses, end at a time.
func (b *Binding) endAt(until time.Time) {
	b.Expires = until
	for i := range b.Listed {
		b.Listed[i].Until = until
	}
}

// followList has the device reached at its newest address, for as long as any stands.
func (b *Binding) followList() {
	if len(b.Listed) > 0 {
		b.Contact = b.Listed[0].Contact
		b.Expires = slices.MaxFunc(b.Listed, func(x, y listed) int { return x.Until.Compare(y.Until) }).Until
	}
}

// standing returns the device's bindings, each with what is left of it.
func (d *Device) standing(now time.Time) (bindings []mcptt.Binding) {
	if len(d.bound.Listed) == 0 {
		return []mcptt.Binding{{Contact: d.bound.Contact, Expires: d.bound.Expires.Sub(now)}}
	}
	for _, l := range d.bound.Listed {
		if l.Expires = l.Until.Sub(now); l.Expires > 0 {
			bindings = append(bindings, l.Binding)
		}
	}
	return bindings
}
