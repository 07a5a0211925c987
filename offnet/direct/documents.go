package direct

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// Documents returns a radio's configuration with the documents filled in: the
// user's profile, the service configuration, and the groups that the profile names
// for off-network use or as its emergency groups. Each required group is added, and
// must be one that the user can use off the network.
func Documents(ctx context.Context, directory group.Directory, user mcptt.UserID, required ...mcptt.GroupID) (offnet.RadioConfig, error) {
	profile, err := directory.Profile(ctx, user)
	if err != nil {
		return offnet.RadioConfig{}, fmt.Errorf("profile of %s: %w", user, err)
	}
	config := offnet.RadioConfig{Profile: profile}
	if config.Service, err = directory.Service(ctx); err != nil && !errors.Is(err, group.ErrNotFound) {
		return offnet.RadioConfig{}, fmt.Errorf("service configuration: %w", err)
	}
	ids := slices.Concat(required, profile.OffNetworkGroups,
		[]mcptt.GroupID{profile.AlertTarget.Group, profile.EmergencyTarget.Group, profile.ImminentPerilTarget.Group})
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		if id == "" {
			continue
		}
		doc, err := directory.Group(ctx, id)
		_, listed := doc.Member(user)
		switch {
		case err == nil && listed && doc.OffNetwork.Multicast.IsValid():
			config.Groups = append(config.Groups, doc)
		case err != nil && (slices.Contains(required, id) || !errors.Is(err, group.ErrNotFound)):
			return offnet.RadioConfig{}, fmt.Errorf("group %s: %w", id, err)
		case slices.Contains(required, id):
			return offnet.RadioConfig{}, fmt.Errorf("%w: %s must list %s and have a multicast address", offnet.ErrUnknownGroup, id, user)
		}
	}
	return config, nil
}
