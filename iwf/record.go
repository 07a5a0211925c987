package iwf

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// KeyPrefix begins the key of every record that a [Function] saves.
const KeyPrefix mcptt.Key = "iwf|"

const (
	channelKeyPrefix = KeyPrefix + "channel|"
	recordVersion    = 1
)

type storedChannel struct {
	Version int          `json:"v"`
	State   channelState `json:"state"`
}

// record deletes the key of a channel that holds nothing lasting. Of a private call
// only an unanswered emergency lasts.
func (c *channel) record() mcptt.Record {
	record := mcptt.Record{Key: channelKeyPrefix + mcptt.Key(fmt.Sprintf("%d|%d|%d", c.Talkgroup, c.Radio, c.Partner))}
	state := c.channelState
	state.Jobs = slices.DeleteFunc(slices.Clone(c.Jobs), func(j *request) bool { return j.dropped || j.Stands && c.Private() })
	if c.Private() {
		state.State, state.Causes = mcptt.Normal, nil
	}
	if len(state.Members)+len(state.Jobs)+len(state.Alerts) > 0 || state.State != mcptt.Normal {
		record.Value, _ = json.Marshal(storedChannel{Version: recordVersion, State: state}) // Locations are storable.
	}
	return record
}

func (r *radios) snapshot() (records []mcptt.Record) {
	for _, c := range r.channels {
		if record := c.record(); record.Value != nil {
			records = append(records, record)
		}
	}
	return records
}

func (gs *groups) snapshot() (records []mcptt.Record) {
	for _, document := range gs.config.Groups {
		for _, record := range gs.byID[document.ID].Snapshot() {
			records = append(records, prefixed(record))
		}
	}
	return records
}

func prefixed(r mcptt.Record) mcptt.Record {
	return mcptt.Record{Key: KeyPrefix + r.Key, Value: r.Value}
}

func (r *radios) restore(records []mcptt.Record) error {
	for _, record := range records {
		if !strings.HasPrefix(string(record.Key), string(channelKeyPrefix)) {
			continue
		}
		if err := r.restoreChannel(record.Value); err != nil {
			return fmt.Errorf("%w %q: %w", role.ErrBadRecord, record.Key, err)
		}
	}
	return nil
}

func (r *radios) restoreChannel(value []byte) error {
	var stored storedChannel
	err := json.Unmarshal(value, &stored)
	state := stored.State
	switch {
	case stored.Version > recordVersion:
		return fmt.Errorf("format %d is newer than this release's %d", stored.Version, recordVersion)
	case err != nil:
		return err
	case stored.Version < 1, slices.Contains(state.Jobs, nil), slices.Contains(state.Members, nil),
		state.Private() != (state.Group == ""), r.byParty[state.Party] != nil:
		return errors.New("no function could have written it")
	}
	if id, _ := r.config.Mapping.GroupID(state.Talkgroup); id != state.Group {
		if len(state.Jobs) == 0 {
			return nil
		}
		return fmt.Errorf("an emergency stands in %s, to which talkgroup %d is no longer mapped", state.Group, state.Talkgroup)
	}
	for _, j := range state.Jobs {
		r.lastActivation = max(r.lastActivation, j.Asked.Activation)
	}
	_, err = r.open(state)
	return err
}

// recordsOfGroup returns a hosted group's records as its controlling role wrote them.
func recordsOfGroup(records []mcptt.Record, id mcptt.GroupID) (own []mcptt.Record) {
	for _, record := range records {
		key, found := strings.CutPrefix(string(record.Key), string(KeyPrefix))
		if subject, ok := role.SubjectOfKey(mcptt.Key(key)); found && ok && subject.Group == id {
			own = append(own, mcptt.Record{Key: mcptt.Key(key), Value: record.Value})
		}
	}
	return own
}
