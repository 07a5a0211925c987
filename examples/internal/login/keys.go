package login

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// Keys is what the flags -kms, -kms-token-file and -keys have given.
type Keys struct {
	// URL is empty if nothing is to be protected.
	URL, Folder string
	// Token is the access token for the KMS.
	Token func(context.Context) (string, error)
	// Transport may be nil.
	Transport http.RoundTripper
}

// AddFlags defines the flags. folder says where keys are kept by default.
func (k *Keys) AddFlags(flags *flag.FlagSet, folder string) {
	flags.StringVar(&k.URL, "kms", "", "`URL` of the key management server; protection is then as the documents say")
	flags.StringVar(&k.Folder, "keys", "", "`folder` that keeps the keys of -kms across a restart (default: "+folder+")")
	flags.Func("kms-token-file", "`file` with the access token for -kms, if it has one of its own", func(path string) (err error) {
		k.Token, err = tokenFrom(path)
		return err
	})
}

// Config returns what any guard needs. token, which may be nil, serves without -kms-token-file.
func (k *Keys) Config(identity mcptt.UserID, token func(context.Context) (string, error)) (config security.Config, err error) {
	if k.Token != nil {
		token = k.Token
	}
	config.Identity = identity
	if config.KMS, err = kms.NewClient(kms.ClientConfig{URL: k.URL, Token: token, Transport: k.Transport}); err != nil {
		return config, fmt.Errorf("-kms: %w", err)
	}
	if k.Folder != "" {
		if config.Vault, err = vault.OpenDir(k.Folder); err != nil {
			return config, fmt.Errorf("-keys: %w", err)
		}
	}
	return config, nil
}

// Check refuses flags that would have no effect, and so leave in the clear what was meant not to be.
func (k *Keys) Check() error {
	if k.URL == "" && (k.Folder != "" || k.Token != nil) {
		return errors.New("-keys and -kms-token-file need -kms")
	}
	return nil
}
