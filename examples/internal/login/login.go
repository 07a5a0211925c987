// Package login gives the examples their flags for passwords, tokens and keys.
// Secrets come from files because every user of a host can read a command line.
package login

import (
	"context"
	"errors"
	"flag"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// Secrets is what the flags have given. Each field is nil without its flag.
type Secrets struct {
	// Credentials is for [siptransport.ClientConfig].
	Credentials *siptransport.Credentials
	// Token is for client.Config. It reads its file each time, so another program may renew it.
	Token func(context.Context) (string, error)
}

// AddFlags defines the two flags.
func (s *Secrets) AddFlags(flags *flag.FlagSet) {
	flags.Func("password-file", "`file` with the SIP digest password; the name is the user part of -user", func(path string) error {
		password, err := read(path)
		s.Credentials = &siptransport.Credentials{Password: password}
		return err
	})
	flags.Func("token-file", "`file` with the access token; it is read again for each registration", func(path string) (err error) {
		s.Token, err = tokenFrom(path)
		return err
	})
}

func tokenFrom(path string) (func(context.Context) (string, error), error) {
	_, err := read(path)
	return func(context.Context) (string, error) {
		token, err := read(path)
		return strings.TrimSpace(token), err
	}, err
}

// read leaves the spaces in a password, and drops only what an editor adds: a line end, or a
// byte-order mark, which may announce UTF-16.
func read(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	secret := strings.TrimRight(string(data), "\r\n")
	if err == nil && strings.TrimSpace(secret) == "" {
		err = errors.New("the file is empty")
	}
	return secret, err
}
