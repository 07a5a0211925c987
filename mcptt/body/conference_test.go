package body_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const conferenceType = "application/conference-info+xml"

func readConference(contentType, document string) (*mcptt.ConferenceStatus, error) {
	notify := mcptt.Message{From: mcptt.Participating, Body: &mcptt.AffiliationStatus{Expires: time.Hour, Conference: &mcptt.ConferenceStatus{}}}
	decoded, err := body.Codec{}.Decode(notify, contentType, []byte(document))
	if err != nil {
		return nil, err
	}
	return decoded.Body.(*mcptt.AffiliationStatus).Conference, nil
}

// The states are those of RFC 4575 4.4 and 4.6: an element with none is "full".
func TestConferenceInfoStates(t *testing.T) {
	const a = `<user entity="sip:a@mcx.example"><endpoint><status>connected</status></endpoint></user>`
	only := []mcptt.Participant{{User: "sip:a@mcx.example"}}
	for document, want := range map[string]mcptt.ConferenceStatus{
		`version="1"><users>` + a + `</users>`:                                 {Version: 1, Participants: only},
		`state="partial" version="2"><users state="partial">` + a + `</users>`: {Version: 2, Partial: true, Participants: only},
		`state="partial" version="3"><users>` + a + `</users>`:                 {Version: 3, Participants: only},
		`state="deleted" version="5">`:                                         {Version: 5, Over: true},
		`version="6"><users><user entity="nobody"/><user/>` + a + `</users>`:   {Version: 6, Participants: only},

		`state="partial" version="4"><conference-state><user-count>7</user-count></conference-state>`: {Version: 4, Partial: true, Count: 7},
	} {
		got, err := readConference(conferenceType, `<conference-info entity="sip:g@mcx.example" `+document+`</conference-info>`)
		require.NoError(t, err, document)
		assert.Equal(t, want, *got, document)
	}
	_, err := readConference(conferenceType, `<presence/>`)
	require.ErrorIs(t, err, body.ErrMalformed)
	_, err = readConference("text/plain", "alice")
	require.ErrorIs(t, err, body.ErrUnsupported)
}

func TestConferenceStatusIsReadBack(t *testing.T) {
	for _, partial := range []bool{false, true} {
		status := &mcptt.ConferenceStatus{Version: 9, Partial: partial, Count: 1000, Participants: []mcptt.Participant{
			{User: "sip:a&b@mcx.example", Alias: "sip:driver@mcx.example"}, {User: "tel:+15551234", Absent: true},
		}}
		contentType, data, err := body.Codec{}.Append(nil, mcptt.Message{
			From: mcptt.Participating, User: "sip:c@mcx.example", Group: "sip:g@mcx.example", Body: &mcptt.AffiliationStatus{Conference: status},
		})
		require.NoError(t, err)
		got, err := readConference(contentType, string(data))
		require.NoError(t, err)
		assert.Equal(t, status, got, fmt.Sprint(partial))
	}
}

func FuzzConferenceInfo(f *testing.F) {
	f.Add(`<conference-info state="partial" version="2"><users state="partial"><user entity="sip:a@b"><endpoint><status>x</status>` +
		`<functional-alias>sip:c@d</functional-alias></endpoint></user></users></conference-info>`)
	f.Fuzz(func(t *testing.T, document string) {
		status, err := readConference(conferenceType, document)
		if err != nil {
			return
		}
		contentType, data, err := body.Codec{}.Append(nil, mcptt.Message{From: mcptt.Participating, Body: &mcptt.AffiliationStatus{Conference: status}})
		require.NoError(t, err)
		if again, err := readConference(contentType, string(data)); err == nil {
			require.Len(t, again.Participants, len(status.Participants))
		}
	})
}
