package e2e

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestTsharkDecodesRemoteRequests(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	ports := freeAddress(t)
	s := remoteServer(t, "-media-ports", fmt.Sprintf("%d-%d", ports.Port(), ports.Port()+3))
	c := startCapture(t, s.sip, ports)
	operator, ours := s.radio(dispatch, udp, fire), s.radio(alice, udp)
	require.NoError(t, ours.SelectGroup(""))
	require.NoError(t, operator.AffiliateUser(soon(t), alice, fire))
	require.NoError(t, operator.RecommendAffiliation(soon(t), alice, []mcptt.GroupID{command}, nil))
	require.NoError(t, operator.SelectGroupOf(soon(t), alice, fire))
	require.NoError(t, operator.RemoteCall(soon(t), alice, toFire))

	var tags string
	for _, p := range c.decode(s.sip, "_ws.malformed", "xml.tag") {
		require.Empty(t, p["_ws.malformed"], p)
		tags += p["xml.tag"]
	}
	for _, tag := range []string{"<command-list", "<request-type>", "<selected-group-change-outcome>", "<remotely-initiated-call-outcome>", "<remotely-initiated-call-request-ind"} {
		assert.Contains(t, tags, tag)
	}
}
