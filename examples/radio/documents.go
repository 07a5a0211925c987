package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
)

// firstFetch is how long a radio that has no stored profile waits for one. Then it starts
// without, and the server judges each request.
const firstFetch = 3 * time.Second

// openDocuments fills in what the command line has left open from the user's documents.
func (r *radio) openDocuments(ctx context.Context, config *client.Config) (err error) {
	wanted := xcap.ClientConfig{Root: r.xcap, User: r.user, Access: xcap.Access{Token: r.Token}, Store: config.Store}
	if guard, ok := config.Guard.(*security.Client); ok {
		wanted.GroupKey = guard.AddGroupKey
	}
	if r.documents, err = xcap.NewClient(ctx, wanted); err != nil {
		return fmt.Errorf("-xcap: %w", err)
	}
	if r.documents.Documents().Profile == nil {
		limited, cancel := context.WithTimeout(ctx, firstFetch)
		defer cancel()
		if err := r.documents.Sync(limited); err != nil {
			r.screen.log("documents are missing, still trying: " + err.Error())
		}
	}
	have := r.documents.Documents()
	if !r.given["server"] {
		r.server = cmp.Or(have.Initial.SIPAddress, r.server)
	}
	if p := have.Profile; p != nil && !r.given["group"] && len(p.Groups) > 0 && !slices.Contains(p.Groups, r.group) {
		r.group = p.Groups[0]
	}
	r.party, config.Groups, config.Profile, config.Service = client.Group(r.group), []mcptt.GroupID{r.group}, have.Profile, have.Service
	return nil
}

// runWithDocuments closes them before the client, whose transport ends their subscriptions.
func (r *radio) runWithDocuments(ctx context.Context, transport mcptt.Transport, keys <-chan byte) error {
	ctx, stop := context.WithCancel(ctx)
	r.fetched = make(chan xcap.Documents)
	r.documents.Follow(func(have xcap.Documents) {
		select {
		case r.fetched <- have:
		case <-ctx.Done():
		}
	})
	err := r.documents.Subscribe(transport)
	if err == nil {
		r.run(ctx, keys)
	}
	stop()
	return errors.Join(err, r.documents.Close())
}

func (r *radio) useDocuments(have xcap.Documents) {
	if have.Profile == nil {
		return
	}
	if err := r.client.SetDocuments(have.Profile, have.Service, have.Groups); err != nil {
		r.screen.log("documents not used: " + err.Error())
	} else {
		r.screen.log("documents: alerts go to " + name(have.Profile.AlertGroup(r.group)))
	}
}

// turnTo makes the other keys act on the group that a priority call goes to, which the
// profile may dedicate.
func (r *radio) turnTo(callType mcptt.CallType) {
	if r.documents != nil {
		r.party = client.Group(cmp.Or(r.documents.Documents().Profile.CallGroup(r.group, callType), r.group))
	}
}
