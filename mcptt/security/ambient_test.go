package security_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/security"
)

// TS 33.180 7.2.5
func TestAmbientListeningIsProtectedAndWarnsNobody(t *testing.T) {
	s, listener, careless := newSite(t), profileOf(alice), profileOf(carol)
	listener.Rights, listener.Dispatcher = listener.Rights|group.AllowRemoteAmbient, true
	careless.Rights, careless.ClearPrivateCalls = listener.Rights, true
	require.NoError(t, s.documents.Put(listener, careless, fireOf(alice, bob, carol)))
	a, c := s.start().radio(alice).ready(), s.radio(carol).ready()
	b := s.radio(bob, func(config *client.Config, _ *security.ClientConfig) {
		config.Microphone = func(ctx context.Context, own *client.Client, to mcptt.Party) (err error) {
			for ; err == nil && ctx.Err() == nil; time.Sleep(mcptt.FrameDuration) {
				err = own.SendFrame(to, word(7))
			}
			return err
		}
	}).ready()

	assert.ErrorContains(t, c.ListenTo(soon(t), bob), "488", "she offers it in the clear")
	require.NoError(t, s.server.Do(soon(t), alice, control.Listen{User: bob, Partner: alice}))
	a.hears(7)
	assert.Empty(t, append(a.all(), b.all()...))
}
