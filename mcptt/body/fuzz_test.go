package body_test

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

func sortedMessages() (messages []mcptt.Message) {
	all := everyMessage()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		messages = append(messages, all[name])
	}
	return slices.Concat(messages, remoteMessages(), featureMessages())
}

// featureMessages gives the fuzzer a way into the bodies of the call features.
func featureMessages() []mcptt.Message {
	const alias, temporary = "sip:chief@mcx.test", "sip:temporary@mcx.test"
	users, held := []mcptt.UserID{bob, "sip:carol@mcx.test"}, &mcptt.AliasStatus{Holdings: []mcptt.AliasHolding{{Alias: alias, User: alice, State: mcptt.AliasActivated}}}
	hop := func(from, to mcptt.Role, group mcptt.GroupID, partner mcptt.UserID, b mcptt.Body) mcptt.Message {
		return mcptt.Message{From: from, To: to, User: alice, Client: radio, Group: group, Partner: partner, Body: b}
	}
	return []mcptt.Message{
		hop(client, participating, "", "", &mcptt.ActivateAliases{Aliases: []mcptt.AliasID{alias}, TakeOver: true, ID: "p1"}),
		hop(participating, controlling, alias, "", &mcptt.AliasClaim{Hold: true, ID: "p1"}),
		hop(participating, controlling, alias, "", &mcptt.Subscribe{Aliases: mcptt.HoldersOfAlias}),
		hop(controlling, participating, alias, "", &mcptt.AffiliationStatus{Aliases: held}),
		hop(participating, client, "", "", &mcptt.AffiliationStatus{Aliases: held}),
		hop(participating, client, "", "", &mcptt.AreaNotice{Group: fire, Inside: true}),
		hop(client, participating, "", "", &mcptt.Regroup{ID: temporary, Template: fire, Groups: []mcptt.GroupID{fire, "tel:g101"}}),
		hop(client, participating, "", "", &mcptt.Regroup{ID: temporary, Template: fire, Users: users}),
		hop(client, participating, "", "", &mcptt.Invite{Kind: mcptt.AdHoc, Offer: media, Participants: mcptt.Participants{Users: users}, EndToEnd: true}),
		hop(client, participating, temporary, "", &mcptt.Update{Kind: mcptt.AdHoc, Offer: media, Add: users[:1], Remove: users[1:]}),
		hop(client, participating, "", bob, &mcptt.Invite{Kind: mcptt.FirstToAnswer, Offer: media, Participants: mcptt.Participants{Users: users}}),
		hop(client, participating, "", bob, &mcptt.Invite{Kind: mcptt.Private, Offer: media, OneWay: mcptt.RemoteAmbient}),
		hop(client, participating, fire, "", &mcptt.Invite{Kind: mcptt.Prearranged, Offer: media, OneWay: mcptt.Broadcast}),
		hop(participating, client, "", bob, &mcptt.Bye{Reason: mcptt.ReleasedNotSelected}),
	}
}

// FuzzDecode checks that whatever is understood can be passed on, and keeps its
// indicators on the way.
func FuzzDecode(f *testing.F) {
	messages := sortedMessages()
	for i, m := range messages {
		contentType, data := encode(f, body.Codec{}, m)
		f.Add(uint(i), contentType, data)
	}
	f.Fuzz(func(t *testing.T, which uint, contentType string, data []byte) {
		given := headersOf(messages[which%uint(len(messages))])
		first, err := body.Codec{}.Decode(given, contentType, data)
		if err != nil {
			causes := []error{body.ErrMalformed, body.ErrTooLarge, body.ErrBadIndicator, body.ErrEncrypted, body.ErrUnsupported}
			require.True(t, slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) }), err)
			return
		}
		contentType, data, err = body.Codec{}.Append(nil, first.Message)
		if _, configures := first.Body.(*mcptt.LocationConfiguration); configures && err != nil {
			require.ErrorIs(t, err, body.ErrBadLocation) // we read more triggers than the schema lets us write
			return
		}
		require.NoError(t, err)
		type indicating interface{ CallType() mcptt.CallType }
		if before, ok := first.Body.(indicating); ok && len(data) <= body.MaxSize {
			second, err := body.Codec{}.Decode(given, contentType, data)
			require.NoError(t, err)
			require.IsType(t, first.Body, second.Body)
			assert.Equal(t, before.CallType(), second.Body.(indicating).CallType())
		}
	})
}

func FuzzSDP(f *testing.F) {
	_, data := encode(f, body.Codec{}, mcptt.Message{Body: &mcptt.Response{Answer: &media}})
	f.Add(string(data))
	f.Add("c=IN IP6 ::1\nm=video 1 x y\nm=application 2 UDP MCPTT\nm=audio 3 RTP/AVP 96\na=sendonly")
	f.Fuzz(func(t *testing.T, sdp string) {
		codec := body.Codec{Negotiation: &body.Negotiation{}}
		offer, _ := readOffer(t, codec, sdp)
		if offer.Speech.PayloadType == 0 {
			return
		}
		if offer.Direction != mcptt.SendReceive {
			offer.Direction = mcptt.Inactive
		}
		offer.Names, offer.Reports = mcptt.HostNames{}, mcptt.Reports{} // never written
		again, skipped := readOffer(t, body.Codec{}, describe(t, codec, &mcptt.Response{Answer: &offer}))
		require.NoError(t, skipped)
		assert.Equal(t, offer, again)
	})
}

func FuzzText(f *testing.F) {
	f.Add(hostile)
	f.Fuzz(func(t *testing.T, text string) {
		m := mcptt.Message{From: participating, User: alice, Group: fire, Body: &mcptt.Notice{
			Indication: mcptt.Indication{Alert: mcptt.True, Organization: text[:min(len(text), 300)], Location: place},
		}}
		got := roundTrip(t, body.Codec{}, m).Body.(*mcptt.Notice).Indication
		want := m.Body.(*mcptt.Notice).Indication
		want.Organization = strings.TrimSpace(want.Organization)
		forbidden := func(r rune) bool {
			return r == utf8.RuneError || !unicode.IsGraphic(r) && !strings.ContainsRune("\t\r\n", r)
		}
		if strings.ContainsFunc(text, forbidden) || len(text) > 300 {
			got.Organization = want.Organization
		}
		assert.Equal(t, want, got)
	})
}

// BenchmarkFanOut writes the body for each of 10,000 members.
func BenchmarkFanOut(b *testing.B) {
	members := make([]mcptt.UserID, 10_000)
	for i := range members {
		members[i] = mcptt.UserID("sip:user" + strconv.Itoa(i) + "@mcx.test")
	}
	for _, name := range []string{"alert", "call"} {
		b.Run(name, func(b *testing.B) {
			m := everyMessage()[name+" from participating to client"]
			var buffer []byte
			b.ReportAllocs()
			for b.Loop() {
				for _, m.User = range members {
					var err error
					if _, buffer, err = (body.Codec{}).Append(buffer[:0], m); err != nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
}

func BenchmarkDecode(b *testing.B) {
	for _, name := range []string{"alert", "call"} {
		b.Run(name, func(b *testing.B) {
			m := everyMessage()[name+" from client to participating"]
			contentType, data := encode(b, body.Codec{}, m)
			given := headersOf(m)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := (body.Codec{}).Decode(given, contentType, data); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
