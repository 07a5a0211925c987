package security_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
)

// TS 24.379 11.1.1.2.1.2 step 5. The aliases' XML is protected too, or the server would refuse it.
func TestTheFirstToAnswerMakesTheKey(t *testing.T) {
	const desk = "sip:desk@mcx.example"
	s, profile := newSite(t), profileOf(alice)
	profile.Rights |= group.AllowFirstToAnswer
	require.NoError(t, s.documents.Put(profile, &group.Service{Domain: "mcx.example", ProtectSignalling: true, Aliases: &group.AliasList{
		Entries: map[mcptt.AliasID]group.Alias{desk: {Users: []mcptt.UserID{bob, carol}, MaxHolders: 2}},
	}}))
	s.start()
	var answer mcptt.Protection
	a := s.radio(alice, func(c *client.Config, _ *security.ClientConfig) {
		c.Observer = func(m mcptt.Message) {
			if response, ok := m.Body.(*mcptt.Response); ok && response.Answer != nil && response.Callee != "" {
				answer = response.Answer.Protection
			}
		}
	}).ready()
	b, c := s.radio(bob).ready(), s.radio(carol).ready()
	require.NoError(t, b.ActivateAlias(soon(t), desk))
	require.NoError(t, c.ActivateAlias(soon(t), desk))

	placed := make(chan error, 1)
	go func() {
		_, err := a.CallAlias(soon(t), mcptt.Emergency, desk, client.WithEveryHolder(), client.WithFloor())
		placed <- err
	}()
	sees[*client.CallRinging](c)
	assert.Equal(t, mcptt.AliasID(desk), sees[*client.CallRinging](b).CalledAlias)
	require.NoError(t, b.Answer(soon(t), client.User(alice)))
	require.NoError(t, <-placed)
	assert.Equal(t, mcptt.SpeechEncrypted, answer.Speech)
	a.talksTo(b)
	a.says(client.User(bob), 1, b)
	require.NoError(t, a.Release(soon(t), client.User(bob)))
	require.NoError(t, b.Press(soon(t), client.User(alice)))
	b.says(client.User(alice), 2, a)
	require.NoError(t, a.CancelEmergency(soon(t), client.User(bob)))
	require.NoError(t, a.Hangup(soon(t), client.User(bob)))

	party, err := a.CallAlias(soon(t), mcptt.Normal, desk, client.WithFloor())
	require.NoError(t, err)
	require.Equal(t, client.User(carol), party)
	a.talksTo(c)
	a.says(party, 3, c)
	assert.Empty(t, append(a.all(), append(b.all(), c.all()...)...))
}
