package main

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func TestAHandsetNeedsOnlyAnAddressAndItsToken(t *testing.T) {
	issuer, site := testissuer.Start(t), copySite(t)
	p := serve(t, "-site", site, "-issuer", issuer.URL)
	root := p.web + "/xcap"

	unproven, err := xcap.NewClient(t.Context(), xcap.ClientConfig{Root: root, User: alice})
	require.NoError(t, err)
	require.ErrorContains(t, unproven.Sync(patiently(t)), "403", "outside lab mode a name alone is not believed")
	require.NoError(t, unproven.Close())

	initial, err := xcap.FetchInitial(patiently(t), root, "", &http.Transport{DisableKeepAlives: true})
	require.NoError(t, err)
	require.Equal(t, p.sip, initial.SIPAddress)
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: initial.SIPAddress})
	require.NoError(t, err)
	token := func(context.Context) (string, error) { return issuer.Token(alice), nil }
	handset, err := client.New(client.Config{User: alice, Token: token, Transport: transport})
	require.NoError(t, err)
	defer handset.Close()
	documents, err := xcap.NewClient(t.Context(), xcap.ClientConfig{Root: root, User: alice, Access: xcap.Access{Token: token}})
	require.NoError(t, err)
	defer documents.Close()
	require.NoError(t, documents.Subscribe(transport))

	for _, organization := range []string{"North Fire", "South Fire"} {
		rewrite(t, site+"/users/alice.xml", "North Fire", organization)
		eventually(t, "the profile saying "+organization, func() bool {
			profile := documents.Documents().Profile
			return profile != nil && profile.Organization == organization
		})
	}
}
