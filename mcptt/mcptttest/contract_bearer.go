package mcptttest

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/mcptt-go/sdk/mcptt"
)

// BearerFixture is a plug-in and a view of the network behind it.
type BearerFixture struct {
	BearerPriority mcptt.BearerPriority
	// Reserved returns the priority of each reservation that the network holds,
	// in any order. Normal is mcpttp.1, imminent peril mcpttp.8 and emergency
	// mcpttp.15 in every bearer that the suite sets.
	Reserved func() []mcptt.CallType
}

// TestBearerPriority checks the contract of [mcptt.BearerPriority]. create
// returns a fixture with no reservation for each check.
func TestBearerPriority(t *testing.T, create func(t *testing.T) BearerFixture) {
	t.Helper()
	runChecks(t, bearerChecks, create)
}

var bearerChecks = []check[BearerFixture]{
	{"SetIsIdempotent", func(t testing.TB, f BearerFixture) {
		f.set(t, sampleBearer(1, mcptt.Emergency))
		f.set(t, sampleBearer(1, mcptt.Emergency))
		f.holds(t, mcptt.Emergency)
	}},
	{"SetRaisesAndRestores", func(t testing.TB, f BearerFixture) {
		for _, callType := range []mcptt.CallType{mcptt.Normal, mcptt.ImminentPeril, mcptt.Emergency, mcptt.Normal} {
			f.set(t, sampleBearer(1, callType))
			f.holds(t, callType)
		}
	}},
	{"SetTakesTheEndsLate", func(t testing.TB, f BearerFixture) {
		early := sampleBearer(1, mcptt.Emergency)
		early.Client = mcptt.Endpoint{}
		f.set(t, early)
		f.set(t, sampleBearer(1, mcptt.Emergency))
		f.holds(t, mcptt.Emergency)
	}},
	{"ReleaseFreesOnlyItsBearer", func(t testing.TB, f BearerFixture) {
		first, second := sampleBearer(1, mcptt.Emergency), sampleBearer(2, mcptt.ImminentPeril)
		second.Device = first.Device
		f.set(t, first)
		f.set(t, second)
		must(t, "Release", f.BearerPriority.Release(bounded(t), first.ID))
		f.holds(t, mcptt.ImminentPeril)
		f.set(t, first)
		f.holds(t, mcptt.ImminentPeril, mcptt.Emergency)
	}},
	{"ReleaseOfAnUnknownBearerSucceeds", func(t testing.TB, f BearerFixture) {
		bearer := sampleBearer(1, mcptt.Normal)
		must(t, "Release before Set", f.BearerPriority.Release(bounded(t), bearer.ID))
		f.set(t, bearer)
		must(t, "Release", f.BearerPriority.Release(bounded(t), bearer.ID))
		must(t, "second Release", f.BearerPriority.Release(bounded(t), bearer.ID))
		f.holds(t)
	}},
	{"BearersChangeConcurrently", checkConcurrentBearers},
}

func checkConcurrentBearers(t testing.TB, f BearerFixture) {
	ctx := bounded(t)
	var callers sync.WaitGroup
	for i := range byte(16) {
		callers.Go(func() {
			err := f.BearerPriority.Set(ctx, sampleBearer(i+1, mcptt.Normal))
			if err == nil && i%2 == 0 {
				err = f.BearerPriority.Set(ctx, sampleBearer(i+1, mcptt.Emergency))
			} else if err == nil {
				err = f.BearerPriority.Release(ctx, sampleBearer(i+1, mcptt.Normal).ID)
			}
			if err != nil {
				t.Errorf("bearer %d: %v", i+1, err)
			}
		})
	}
	callers.Wait()
	f.holds(t, slices.Repeat([]mcptt.CallType{mcptt.Emergency}, 8)...)
}

func (f BearerFixture) set(t testing.TB, bearer mcptt.Bearer) {
	t.Helper()
	must(t, "Set", f.BearerPriority.Set(bounded(t), bearer))
}

func (f BearerFixture) holds(t testing.TB, want ...mcptt.CallType) {
	t.Helper()
	same(t, "reservations", slices.Sorted(slices.Values(f.Reserved())), want)
}

func sampleEndpoint(host byte) mcptt.Endpoint {
	address := netip.AddrFrom4([4]byte{127, 0, 0, host})
	return mcptt.Endpoint{Audio: netip.AddrPortFrom(address, 40000), Floor: netip.AddrPortFrom(address, 40002)}
}

func sampleBearer(number byte, callType mcptt.CallType) mcptt.Bearer {
	return mcptt.Bearer{
		ID:       mcptt.BearerID(fmt.Sprintf("bearer-%d", number)),
		Device:   mcptt.Device{User: mcptt.UserID(fmt.Sprintf("sip:user%d@mcx.example", number)), Client: sampleClient},
		Group:    sampleGroup,
		Type:     callType,
		Priority: []mcptt.ResourcePriority{"mcpttp.1", "mcpttp.8", "mcpttp.15"}[callType],
		Client:   sampleEndpoint(number + 1),
		Server:   sampleEndpoint(1),
	}
}
