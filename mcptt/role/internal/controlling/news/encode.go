package news

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// fewAlerts is how many alerts are simply encoded anew.
const fewAlerts = 16

// standingEncoder writes the record of what stands. That is saved at each press, so in a mass
// incident it keeps the JSON of each alert and piece of news from one record to the next.
type standingEncoder struct {
	alerts encodedList[emergency.Alert]
	news   encodedList[emergency.News]
}

func (e *standingEncoder) record(key mcptt.Key, s emergency.Standing) mcptt.Record {
	if len(s.Alerts) <= fewAlerts {
		*e = standingEncoder{}
		return part.Record(key, s)
	}
	size := e.alerts.update(s.Alerts, sameAlert) + e.news.update(s.News, func(a, b *emergency.News) bool { return *a == *b })
	s.Alerts, s.News = nil, nil
	record := part.Record(key, s)
	// The state is the envelope's last member, and has Latest in it.
	rest, _ := bytes.CutSuffix(record.Value, []byte("}}"))
	value := e.alerts.appendTo(append(slices.Grow(rest, size+32), `,"Alerts":`...))
	record.Value = append(e.news.appendTo(append(value, `,"News":`...)), "}}"...)
	return record
}

func sameAlert(a, b *emergency.Alert) bool {
	// The conversion stops compiling when an alert gains a field that this does not compare.
	type compared = struct {
		User         mcptt.UserID
		Organization string
		Alias        mcptt.AliasID
		Location     *mcptt.Location
		Since        time.Time
		Forwarder    mcptt.UserID
		Presses      []mcptt.Activation
	}
	x, y := (*compared)(a), (*compared)(b)
	return x.User == y.User && x.Organization == y.Organization && x.Location == y.Location && x.Since.Equal(y.Since) &&
		x.Alias == y.Alias && x.Forwarder == y.Forwarder && slices.Equal(x.Presses, y.Presses)
}

// encodedList is a list, and the JSON of each item.
type encodedList[T any] struct {
	items []T
	texts [][]byte
}

// update takes the list as it is now, and returns the size of its JSON. A step changes or
// removes few items, so each is looked for only just past the one before.
func (l *encodedList[T]) update(items []T, same func(a, b *T) bool) (size int) {
	const reach = 4
	texts, next := make([][]byte, len(items)), 0
	for i := range items {
		for old := next; old < min(next+reach, len(l.items)) && texts[i] == nil; old++ {
			if same(&items[i], &l.items[old]) {
				texts[i], next = l.texts[old], old+1
			}
		}
		if texts[i] == nil {
			texts[i], _ = json.Marshal(&items[i]) // Inputs are cleared of what JSON cannot hold.
		}
		size += len(texts[i]) + 1
	}
	l.items, l.texts = items, texts
	return size
}

func (l *encodedList[T]) appendTo(dst []byte) []byte {
	dst = append(dst, '[')
	for i, text := range l.texts {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(dst, text...)
	}
	return append(dst, ']')
}
