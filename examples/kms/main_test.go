package main

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

func command(ctx context.Context, stdout io.Writer, arguments ...string) error {
	o, err := parseOptions(arguments, io.Discard)
	if err != nil {
		return err
	}
	return run(ctx, o, stdout, slog.New(slog.DiscardHandler))
}

func serve(t *testing.T, site, data string) (_ *kms.Client, stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	printed, stdout := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		err := command(ctx, stdout, "-site", site, "-http", "127.0.0.1:0", "-data", data)
		_ = stdout.CloseWithError(err)
		ended <- err
	}()
	line, err := bufio.NewReader(printed).ReadString('\n')
	require.NoError(t, err)
	client, err := kms.NewClient(kms.ClientConfig{URL: strings.Fields(line)[2]})
	require.NoError(t, err)
	return client, func() { cancel(); require.NoError(t, <-ended) }
}

func TestItServesTheSiteAsItChangesAndKeepsItsSecrets(t *testing.T) {
	site, data := t.TempDir(), t.TempDir()
	require.NoError(t, os.CopyFS(site, os.DirFS("../server/site")))
	client, stop := serve(t, site, data)
	before, err := client.Certificates(t.Context())
	require.NoError(t, err)
	for _, identity := range []mcptt.UserID{"sip:mcptt@mcx.example", "sip:carol@mcx.example"} {
		_, err = client.KeySet(t.Context(), identity, time.Now())
		require.NoError(t, err)
	}
	require.NoError(t, os.Remove(filepath.Join(site, "users", "carol.xml")))
	require.Eventually(t, func() bool {
		_, err = client.KeySet(t.Context(), "sip:carol@mcx.example", time.Now())
		return err != nil
	}, time.Minute, 200*time.Millisecond)
	require.ErrorIs(t, err, kms.ErrRefused)
	stop()

	client, stop = serve(t, site, data)
	defer stop()
	after, err := client.Certificates(t.Context())
	require.NoError(t, err)
	assert.Equal(t, before, after)
}

func TestALabListensOnLoopbackOnly(t *testing.T) {
	assert.ErrorContains(t, command(t.Context(), io.Discard, "-site", "../server/site", "-data", t.TempDir(), "-http", "0.0.0.0:0"), "beyond loopback")
}

func TestANewServerKeyReplacesNone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "spk")
	require.NoError(t, command(t.Context(), io.Discard, "-new-server-key", path))
	key, err := vault.ReadFile(path)
	require.NoError(t, err)
	assert.Regexp(t, `^3[0-9a-f]{7} [0-9a-f]{32} [0-9a-f]{32}\n$`, string(key.Reveal()))
	assert.ErrorIs(t, command(t.Context(), io.Discard, "-new-server-key", path), os.ErrExist)
}
