package body_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const commandType = "application/vnd.3gpp.mcptt-affiliation-command+xml"

// remoteMessages has each request and outcome on each hop that it travels.
func remoteMessages() (messages []mcptt.Message) {
	const carol mcptt.UserID = "sip:carol@mcx.test"
	for _, m := range []mcptt.Message{
		{Body: &mcptt.RemoteRequest{Action: mcptt.RemoteAffiliation, Join: []mcptt.GroupID{fire, "tel:g101"}, Leave: []mcptt.GroupID{"sip:a&b@mcx.test"}}},
		{Body: &mcptt.RemoteRequest{Action: mcptt.RemoteAffiliation, Leave: []mcptt.GroupID{fire}}},
		{Group: fire, Body: &mcptt.RemoteRequest{Action: mcptt.RemoteSelection, AffiliationRequired: true}},
		{Group: fire, Body: &mcptt.RemoteRequest{Action: mcptt.RemoteGroupCall, Quiet: true}},
		{Body: &mcptt.RemoteRequest{Action: mcptt.RemotePrivateCall, Callee: carol, AnswerMode: mcptt.AnswerManual}},
		{Body: &mcptt.RemoteRequest{Action: mcptt.RemotePrivateCall, Callee: bob}},
		{Group: fire, Body: &mcptt.RemoteOutcome{Action: mcptt.RemoteSelection, Success: true}},
		{Group: fire, Body: &mcptt.RemoteOutcome{Action: mcptt.RemoteGroupCall}},
		{Body: &mcptt.RemoteOutcome{Action: mcptt.RemotePrivateCall, Callee: alice, Success: true}},
	} {
		for _, hop := range [][2]mcptt.Role{{client, participating}, {participating, controlling}, {controlling, participating}, {participating, client}} {
			m.From, m.To, m.User, m.Partner, m.Client = hop[0], hop[1], alice, bob, radio
			if m.From == controlling {
				m.Client = ""
			}
			if request, _ := m.Body.(*mcptt.RemoteRequest); request == nil || request.Action != mcptt.RemoteAffiliation || m.To != controlling {
				messages = append(messages, m)
			}
		}
	}
	between := mcptt.Message{From: controlling, To: participating, User: alice, Partner: bob}
	for _, between.Body = range []mcptt.Body{
		&mcptt.Affiliate{Client: radio, Groups: []mcptt.GroupID{fire}, ID: "p1"}, &mcptt.Affiliate{Client: radio, ID: "p2"},
		&mcptt.Subscribe{}, &mcptt.Subscribe{Only: radio},
	} {
		messages = append(messages, between)
	}
	return append(messages,
		mcptt.Message{From: participating, To: controlling, User: alice, Group: fire, Body: &mcptt.Subscribe{}},
		mcptt.Message{From: client, To: participating, User: alice, Client: radio, Group: fire, Body: &mcptt.Invite{Kind: mcptt.Chat, Offer: media, Remote: true}})
}

func TestRemoteMessagesAreReadBack(t *testing.T) {
	for _, m := range remoteMessages() {
		require.Equal(t, m, roundTrip(t, body.Codec{}, m))
	}
}

func TestRemoteBodiesValidate(t *testing.T) {
	xmllint, dir, files := testenv.Program(t, "xmllint"), t.TempDir(), map[string][]string{}
	for i, m := range remoteMessages() {
		contentType, data := encode(t, body.Codec{}, m)
		for mediaType, content := range partsOf(t, contentType, data) {
			path := filepath.Join(dir, fmt.Sprint(i, "-", filepath.Base(mediaType)))
			require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
			files[mediaType] = append(files[mediaType], path)
		}
	}
	for mediaType, schema := range map[string]string{infoType: "mcpttInfo.xsd", commandType: "affiliationCommand.xsd"} {
		require.NotEmpty(t, files[mediaType])
		arguments := append([]string{"--nonet", "--noout", "--schema", testenv.Shared(t, "schemas", schema)}, files[mediaType]...)
		output, err := exec.CommandContext(t.Context(), xmllint, arguments...).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
}

func TestRemoteRequestsInDialects(t *testing.T) {
	decode := func(parameters string) mcptt.Body {
		decoded, err := body.Codec{}.Decode(mcptt.Message{From: participating, To: client, User: alice, Body: &mcptt.Notice{}}, infoType,
			[]byte(`<mcpttinfo><mcptt-Params><mcptt-calling-group-id>`+string(fire)+`</mcptt-calling-group-id>`+parameters+`</mcptt-Params></mcpttinfo>`))
		require.NoError(t, err)
		return decoded.Body
	}
	const call = `<request-type> Remotely-Initiated-Group-Call-Request </request-type>`
	require.Equal(t, &mcptt.RemoteRequest{Action: mcptt.RemoteGroupCall}, decode(call), "with no word on it, the user is told")
	require.Equal(t, &mcptt.RemoteRequest{Action: mcptt.RemoteGroupCall}, decode(call+`<notify-remote-user>maybe</notify-remote-user>`))
	require.Equal(t, &mcptt.RemoteRequest{Action: mcptt.RemoteGroupCall, Quiet: true}, decode(call+`<notify-remote-user>0</notify-remote-user>`))
	require.IsType(t, &mcptt.Notice{}, decode(call+`<alert-ind>true</alert-ind>`), "an alert is never read as something else")
	require.IsType(t, &mcptt.Notice{}, decode(`<request-type>-request</request-type>`))
}
