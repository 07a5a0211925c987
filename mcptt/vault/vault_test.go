package vault_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/vault"
)

func Example() {
	var keys vault.Memory // A real program uses vault.OpenDir.
	_ = keys.Save(context.Background(), "door", vault.NewSecret([]byte("1234")))
	code, _ := keys.Load(context.Background(), "door")
	fmt.Println(code, len(code.Reveal()))
	// Output: (secret) 4
}

func TestOnlyTheOwnerCanReadTheFiles(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no mode bits")
	}
	path, name := filepath.Join(t.TempDir(), "keys"), "../sip:alice@example.org"
	dir, err := vault.OpenDir(path)
	require.NoError(t, err)
	for _, want := range []string{"", "first", "second"} {
		if want != "" {
			require.NoError(t, dir.Save(t.Context(), name, vault.NewSecret([]byte(want))))
		}
		got, err := dir.Load(t.Context(), name)
		require.NoError(t, err)
		assert.Equal(t, want, string(got.Reveal()))
	}
	files, err := os.ReadDir(path)
	require.NoError(t, err)
	require.Len(t, files, 1)
	info, err := files[0].Info()
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o600), info.Mode())

	require.NoError(t, os.Chmod(filepath.Join(path, info.Name()), 0o640))
	_, err = dir.Load(t.Context(), name)
	require.ErrorIs(t, err, vault.ErrExposed)
	require.NoError(t, os.Chmod(path, 0o755))
	_, err = vault.OpenDir(path)
	assert.ErrorIs(t, err, vault.ErrExposed)
}
