package xcap

import (
	"encoding/json"
	"fmt"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// content is a document that has been read. At most one field is set.
type content struct {
	group   *group.Group
	profile *group.Profile
	service *group.Service
	initial *Initial
}

func (c content) exists() bool { return c != content{} }

// parseContent also refuses a document that is another than the one asked for.
func parseContent(n name, data []byte) (c content, findings []group.Finding, err error) {
	id, file := n.id, usages[n.kind].auid
	switch n.kind {
	case groupKind:
		if c.group, findings, err = group.ParseGroup(file, data); err == nil {
			id = string(c.group.ID)
		}
	case profileKind:
		if c.profile, findings, err = group.ParseProfile(file, data); err == nil {
			id = string(c.profile.User)
		}
	case serviceKind:
		c.service, findings, err = group.ParseService(file, data)
	default:
		c.initial, err = parseInitial(data)
	}
	if err == nil && id != n.id {
		err = fmt.Errorf("%s: %w: it is about somebody else", file, group.ErrInvalid)
	}
	if err != nil {
		return content{}, nil, fmt.Errorf("xcap: %w", err)
	}
	return c, findings, nil
}

const recordVersion = 1

// record is a stored document. It has the XML as it came, so that a later release finds in it
// what this one does not read. Its key ends with the document's path.
type record struct {
	Version int    `json:"v"`
	ETag    string `json:"etag,omitzero"`
	File    string `json:"file,omitzero"`
	XML     []byte `json:"xml"`
}

func recordKey(prefix mcptt.Key, n name) mcptt.Key { return prefix + mcptt.Key(n.path(profileFile(0))) }

func newRecord(prefix mcptt.Key, n name, file string, document version) mcptt.Record {
	value, _ := json.Marshal(record{recordVersion, document.etag, file, document.data}) // It has only strings and bytes.
	return mcptt.Record{Key: recordKey(prefix, n), Value: value}
}

func readRecord(prefix mcptt.Key, stored mcptt.Record) (n name, r record, err error) {
	named, ok := parseResource(string(stored.Key[len(prefix):]))
	if json.Unmarshal(stored.Value, &r) != nil || r.Version != recordVersion || !ok {
		return n, r, fmt.Errorf("xcap: a stored document is damaged, or not of format %d", recordVersion)
	}
	return named.name, r, nil
}
