package sim

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
)

// fingerprint stands for all that can be reached from a value.
type fingerprint [sha256.Size]byte

// printer takes fingerprints by reflection, of unexported fields too. A snapshot would not do: it
// leaves out what is pending. So a new field of a machine is covered without anybody's help, and
// one that cannot be read, such as a closure, is a panic.
type printer struct {
	data []byte
	// seen numbers the pointers in the order in which they were met, since addresses differ.
	seen   map[address]uint64
	fields map[reflect.Type][]int
}

type address struct {
	at uintptr
	of reflect.Type
}

// outside are the types that are no part of one host, or never change in an exploration.
var outside = []reflect.Type{reflect.TypeFor[*World](), reflect.TypeFor[*Chaos](), reflect.TypeFor[*group.Site]()}

// unread are the fields that are left out, because they cannot matter.
var unread = []string{
	// The first counts for the whole world, and timerOrder stands in for it. The second is the simulator's own.
	"sim.Process.armedAs", "core.Config.Watch",
	// Each step overwrites these before it reads them.
	"emergency.Group.effects", "emergency.Client.effects", "affiliation.Client.effects", "call.Group.effects",
	"floor.output.effects", "floor.output.sends", "role.outbox.floor", "core.Cell.trail",
}

func newPrinter() *printer {
	return &printer{seen: map[address]uint64{}, fields: map[reflect.Type][]int{}}
}

func (p *printer) of(values ...any) fingerprint {
	p.data = p.data[:0]
	clear(p.seen)
	p.walk(reflect.ValueOf(values))
	return sha256.Sum256(p.data)
}

func (p *printer) number(n uint64) { p.data = binary.AppendUvarint(p.data, n) }

func (p *printer) text(s string) {
	p.number(uint64(len(s)))
	p.data = append(p.data, s...)
}

func (p *printer) walk(v reflect.Value) {
	if v.IsZero() {
		p.number(0)
		return
	}
	switch p.number(1); {
	case v.Kind() == reflect.Bool:
	case v.CanInt():
		p.number(uint64(v.Int()))
	case v.CanUint():
		p.number(v.Uint())
	case v.CanFloat():
		p.number(math.Float64bits(v.Float()))
	case v.Kind() == reflect.String:
		p.text(v.String())
	case v.Kind() == reflect.Struct:
		for _, i := range p.fieldsOf(v.Type()) {
			p.walk(v.Field(i))
		}
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		p.number(uint64(v.Len()))
		p.data = append(p.data, v.Bytes()...)
	case v.Kind() == reflect.Slice, v.Kind() == reflect.Array:
		p.number(uint64(v.Len()))
		for i := range v.Len() {
			p.walk(v.Index(i))
		}
	case v.Kind() == reflect.Interface:
		p.text(v.Elem().Type().String())
		p.walk(v.Elem())
	case v.Kind() == reflect.Pointer:
		p.pointer(v)
	case v.Kind() == reflect.Map:
		p.entries(v)
	default:
		panic(fmt.Sprintf("sim: a %v is no plain data, and has no fingerprint", v.Type()))
	}
}

func (p *printer) fieldsOf(t reflect.Type) []int {
	fields, known := p.fields[t]
	if known {
		return fields
	}
	for i := range t.NumField() {
		field := t.Field(i)
		hook := field.Type.Kind() == reflect.Func && strings.HasPrefix(t.String(), "sim.")
		zone := field.Type == reflect.TypeFor[*time.Location]()
		if !hook && !zone && !slices.Contains(outside, field.Type) && !slices.Contains(unread, t.String()+"."+field.Name) {
			fields = append(fields, i)
		}
	}
	p.fields[t] = fields
	return fields
}

func (p *printer) pointer(v reflect.Value) {
	at := address{v.Pointer(), v.Type()}
	number := p.seen[at]
	if p.number(number); number == 0 {
		p.seen[at] = uint64(len(p.seen) + 1)
		p.walk(v.Elem())
	}
}

// entries goes by the order of the keys. One that is a pointer must have been met before.
func (p *printer) entries(v reflect.Value) {
	type entry struct {
		key   []byte
		value reflect.Value
	}
	entries, start, met := make([]entry, 0, v.Len()), len(p.data), len(p.seen)
	for key, value := range v.Seq2() {
		p.walk(key)
		entries, p.data = append(entries, entry{slices.Clone(p.data[start:]), value}), p.data[:start]
	}
	if len(p.seen) != met {
		panic(fmt.Sprintf("sim: the keys of a %v have no order", v.Type()))
	}
	slices.SortFunc(entries, func(a, b entry) int { return bytes.Compare(a.key, b.key) })
	p.number(uint64(len(entries)))
	for _, e := range entries {
		p.data = append(p.data, e.key...)
		p.walk(e.value)
	}
}
