package login

import (
	"flag"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSecretsAreReadAsEditorsSaveThem(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	parse := func(content string) (s Secrets, err error) {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		flags := flag.NewFlagSet("", flag.ContinueOnError)
		flags.SetOutput(io.Discard)
		s.AddFlags(flags)
		err = flags.Parse([]string{"-password-file", path, "-token-file", path})
		return s, err
	}
	for _, content := range []string{"a b", "a b\n", "\uFEFFa b\r\n", "\xff\xfea\x00 \x00b\x00\r\x00\n\x00"} {
		s, err := parse(content)
		require.NoError(t, err)
		require.Equal(t, "a b", s.Credentials.Password)
		require.NoError(t, os.WriteFile(path, []byte("renewed\n"), 0o600))
		token, err := s.Token(t.Context())
		require.NoError(t, err)
		require.Equal(t, "renewed", token)
	}
	_, err := parse("\n")
	require.ErrorContains(t, err, "empty")
}
