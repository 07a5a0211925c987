package server_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
)

var quay = mcptt.AlertArea{Name: "quay", Group: fire, Shape: mcptt.Area{Center: mcptt.Position{Latitude: 51.5}, Radius: 500}}

// passerBy is in no group, and stands at a latitude.
func (b *bench) passerBy(user mcptt.UserID, latitude float64) *client.Client {
	address := mcptt.Address(user)
	c, err := client.New(client.Config{User: user, Transport: b.network.Client(address, "server"), QuietInAlertArea: true})
	require.NoError(b.t, err)
	b.t.Cleanup(func() { _ = c.Close() })
	c.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: latitude}})
	return c
}

func TestEverybodyInAnAreaIsToldAcrossARestart(t *testing.T) {
	onBench(t, func(b *bench) { b.config.AlertAreas = []mcptt.AlertArea{quay} }, func(t *testing.T, b *bench) {
		var crowd []*client.Client
		for i := range 200 { // More than one share of a sweep.
			user := mcptt.UserID(fmt.Sprintf("sip:u%d@mcx.example", i))
			require.NoError(t, b.site.Put(profile(user)))
			crowd = append(crowd, b.passerBy(user, 51.5+float64(i%2)))
		}
		told := func(inForce bool) {
			t.Helper()
			pass(time.Second)
			assert.Equal(t, inForce, b.AlertAreas()[0].InForce)
			for i, c := range crowd {
				require.Equal(t, inForce && i%2 == 0, c.InAlertArea(), i)
			}
		}
		a := b.radio(alice)
		told(false)
		require.NoError(t, a.Alert(t.Context(), fire))
		told(true)
		b.crash()
		b.start()
		told(true)
		require.NoError(t, a.CancelAlert(t.Context(), fire))
		told(false)
	})
}

func TestAGroupsAreaFollowsItsDocument(t *testing.T) {
	type listing interface {
		group.Directory
		Groups() []mcptt.GroupID
	}
	for name, directory := range map[string]func(*group.Site) group.Directory{
		"watched":   func(site *group.Site) group.Directory { return site },
		"unwatched": func(site *group.Site) group.Directory { return struct{ listing }{site} },
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(b *bench) { b.config.Directory = directory(b.site) }, func(t *testing.T, b *bench) {
				c, document := b.passerBy(bob, 51.5), crew(alice, bob)
				document.MandatoryArea = []mcptt.Area{quay.Shape}
				require.NoError(t, b.site.Put(document))
				pass(21 * time.Second)
				assert.Equal(t, []mcptt.GroupID{fire}, c.Groups())

				moved := *document
				moved.MandatoryArea = []mcptt.Area{{Radius: 500}}
				require.NoError(t, b.site.Put(&moved))
				pass(21 * time.Second)
				assert.Empty(t, c.Groups())
			})
		})
	}
}

func TestBadAreasAreRefused(t *testing.T) {
	partner, err := role.NewRoutes(role.Route{Match: "partner.example", Peer: "partner"})
	require.NoError(t, err)
	for cause, spoil := range map[string]func(*mcptt.AlertArea){
		"needs a name":            func(a *mcptt.AlertArea) { a.Name = "" },
		"a radius above 0":        func(a *mcptt.AlertArea) { a.Shape.Radius = 0 },
		"needs a group":           func(a *mcptt.AlertArea) { a.Group = "" },
		"names no user":           func(a *mcptt.AlertArea) { a.User = alice },
		"a name of its own":       func(a *mcptt.AlertArea) { a.Name = quay.Name },
		"another server controls": func(a *mcptt.AlertArea) { a.Group = "sip:fire@partner.example" },
	} {
		second := quay
		second.Name = "second"
		spoil(&second)
		_, err := server.New(t.Context(), server.Config{
			Directory: newSite(), Transport: mcptttest.NewNetwork().Server("server"), Router: partner, AlertAreas: []mcptt.AlertArea{quay, second},
		})
		require.ErrorIs(t, err, server.ErrBadConfig)
		assert.ErrorContains(t, err, cause)
	}
}
