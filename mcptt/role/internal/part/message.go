package part

import (
	"encoding/base64"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Datagram is a packet and where it goes.
type Datagram struct {
	To     netip.AddrPort
	Packet []byte
}

// Refusal returns a refusal whose cause has no standard warning.
func Refusal(status mcptt.Status, reason string) *mcptt.Response {
	return &mcptt.Response{Status: status, Reason: reason}
}

// Busy returns the refusal of a request that may come again in a second.
func Busy(reason string, warnings ...mcptt.Warning) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOverloaded, Warnings: warnings, Reason: reason, RetryAfter: time.Second}
}

// TryAgain answers a request that needs a document which cannot be had just now.
func TryAgain(warnings ...mcptt.Warning) *mcptt.Response {
	return Busy("the directory has not answered", warnings...)
}

// PartyOf returns the group or the other user that a message is about.
func PartyOf(m mcptt.Message) mcptt.Party {
	if m.Group != "" {
		return mcptt.Party{Group: m.Group}
	}
	return mcptt.Party{Partner: m.Partner}
}

// NewCallID returns an identity that holds its group, so that a rejoin needs to name
// nothing else.
func (c *Context) NewCallID() mcptt.CallID {
	return mcptt.CallID(base64.RawURLEncoding.EncodeToString([]byte(c.Group)) + "." + c.NewID())
}

// GroupOfCall is the inverse of [Context.NewCallID].
func GroupOfCall(id mcptt.CallID) mcptt.GroupID {
	encoded, _, _ := strings.Cut(string(id), ".")
	text, _ := base64.RawURLEncoding.DecodeString(encoded)
	group, _ := mcptt.ParseGroupID(string(text))
	return group
}

// DescribeAt returns a description with this server's ports in place of its own.
func DescribeAt(endpoint mcptt.Endpoint, media mcptt.Media) mcptt.Media {
	if !media.Endpoint.Floor.IsValid() {
		endpoint.Floor = netip.AddrPort{}
	}
	media.Endpoint, media.Origin = endpoint, netip.Addr{}
	return media
}

// Find returns the first element that matches, or nil.
func Find[T any](list []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i]
	}
	return nil
}

// Without removes an element. An empty list becomes nil, since most users are idle.
func Without[T comparable](list []T, gone T) []T {
	if list = slices.DeleteFunc(list, func(other T) bool { return other == gone }); len(list) == 0 {
		return nil
	}
	return list
}
