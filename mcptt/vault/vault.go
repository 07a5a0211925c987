// Package vault keeps the secrets of packages mcptt/security and mcptt/kms.
//
// You need it whenever you use either of them.
//
// [Dir] keeps them in files that only their owner can read. A vendor with a hardware
// module or a platform's key store implements [Vault] on that instead. Secrets never go
// to an [github.com/mcptt-go/sdk/mcptt.Store].
package vault

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"github.com/mcptt-go/sdk/internal/secret"
)

// Secret is bytes that fmt, slog and the encoders cannot reach. The zero value is empty.
type Secret struct{ box secret.Box[[]byte] }

// NewSecret copies data.
func NewSecret(data []byte) Secret { return Secret{secret.Keep(bytes.Clone(data))} }

// Reveal returns a copy of the bytes.
func (s Secret) Reveal() []byte { return bytes.Clone(*s.box.Open()) }

// String hides the bytes.
func (Secret) String() string { return "(secret)" }

// Vault keeps secrets across a restart. It is safe for concurrent use.
type Vault interface {
	// Load returns what was last saved under a name, or an empty Secret.
	Load(ctx context.Context, name string) (Secret, error)
	// Save replaces a secret, wholly or not at all, and returns nil only once it would
	// survive a crash.
	Save(ctx context.Context, name string, value Secret) error
}

// Memory is a [Vault] that a restart empties. The zero value is ready.
type Memory struct{ secrets sync.Map }

// Load implements [Vault].
func (m *Memory) Load(_ context.Context, name string) (Secret, error) {
	value, _ := m.secrets.Load(name)
	found, _ := value.(Secret)
	return found, nil
}

// Save implements [Vault].
func (m *Memory) Save(_ context.Context, name string, value Secret) error {
	m.secrets.Store(name, value)
	return nil
}

// ErrExposed means that others than the owner may open a folder or a file.
var ErrExposed = errors.New("vault: open to other users")

// Dir is a [Vault] with one file for each secret.
type Dir struct{ path string }

// OpenDir makes the folder if need be. It refuses one that others may open. Windows has
// no such mode bits, so there the folder's access list is the caller's to set.
func OpenDir(path string) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("vault: %w", err)
	}
	if err := checkPrivate(path); err != nil {
		return nil, err
	}
	return &Dir{path}, nil
}

// ReadFile reads a secret that an operator has put in a file. It refuses a file that
// others may open.
func ReadFile(path string) (Secret, error) {
	if err := checkPrivate(path); err != nil {
		return Secret{}, err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return Secret{}, fmt.Errorf("vault: %w", err)
	}
	return NewSecret(data), nil
}

func checkPrivate(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return fmt.Errorf("vault: %w", err)
	}
	if runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
		return fmt.Errorf("%w: run chmod go= %s", ErrExposed, path)
	}
	return nil
}

func (d *Dir) file(name string) string { return filepath.Join(d.path, url.QueryEscape(name)+".secret") }

// Load implements [Vault].
func (d *Dir) Load(_ context.Context, name string) (Secret, error) {
	value, err := ReadFile(d.file(name))
	if errors.Is(err, fs.ErrNotExist) {
		return Secret{}, nil
	}
	return value, err
}

// Save implements [Vault].
func (d *Dir) Save(_ context.Context, name string, value Secret) error {
	file, err := os.CreateTemp(d.path, "new-*")
	if err != nil {
		return fmt.Errorf("vault: %w", err)
	}
	_, err = file.Write(value.Reveal())
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), d.file(name))
	}
	if err != nil {
		return fmt.Errorf("vault: %w", errors.Join(err, os.Remove(file.Name())))
	}
	if runtime.GOOS == "windows" { // It cannot sync a folder.
		return nil
	}
	folder, err := os.Open(d.path)
	if err != nil {
		return fmt.Errorf("vault: %w", err)
	}
	return errors.Join(folder.Sync(), folder.Close())
}
