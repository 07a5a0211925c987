package main

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testissuer"
)

func (p *process) status(path, token string) int {
	request, err := http.NewRequestWithContext(patiently(p.t), http.MethodGet, p.web+path, nil)
	require.NoError(p.t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	require.NoError(p.t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestTheControlRoomNeedsATokenOutsideLabMode(t *testing.T) {
	issuer := testissuer.Start(t)
	lab, tokens, core := serve(t), serve(t, "-issuer", issuer.URL), serve(t, "-trust", "127.0.0.1")
	for _, path := range []string{"/api/incidents", "/api/events", "/audit"} {
		require.Equal(t, 200, lab.status(path, ""), path)
		require.Equal(t, 401, core.status(path, issuer.Token(dispatch)), path)
		require.Equal(t, 401, tokens.status(path, ""), path)
		require.Equal(t, 401, tokens.status(path, issuer.Forged(dispatch)), path)
		require.Equal(t, 403, tokens.status(path, issuer.Token(alice)), path)
		require.Equal(t, 200, tokens.status(path, issuer.Token(dispatch)), path)
	}
}
