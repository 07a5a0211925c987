package roip

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

const radio mcptt.UserID = "sip:4711@lmr.example"

var tone = testsound.Narrowband

func users(list ...mcptt.UserID) []mcptt.UserID { return list }

func TestABurstCrossesWholeAndASilentBoxFreesTheFloor(t *testing.T) {
	for _, talkgroup := range []Channel{{}, {Talkgroup: 2}} {
		run(t, talkgroup, func(t *testing.T, r *rig) {
			r.play(tone(500, 100), tone(1000, 400))
			_, talkers := r.settle(400 * time.Millisecond)
			assert.Equal(t, users(identity), talkers)
			heard, talkers := r.settle(120 * time.Millisecond)
			assert.Equal(t, users(identity, ""), talkers)
			assert.GreaterOrEqual(t, lengthOf(heard, 500), 80)
			assert.GreaterOrEqual(t, lengthOf(heard, 1000), 370)
			assert.Zero(t, len(r.transmissions()))

			r.talk(tone(700, 400))
			time.Sleep(time.Second)
			assert.GreaterOrEqual(t, lengthOf(soundOf(r.transmissions()...), 700), 370)
		})
	}
}

func TestPacketsOfAnySizeAndInDisorder(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		packets := r.packets(blockSize, tone(500, 200), tone(1000, 200), tone(1500, 200))
		packets[9], packets[10], packets[15] = packets[10], packets[9], nil
		r.send(slices.Insert(packets, 22, packets[3], []byte{}, []byte("not RTP at all"), []byte{0x80, 200, 0, 2, 0, 0, 0, 7, 0, 0, 0, 0}))
		heard, _ := r.settle(time.Second)
		require.Equal(t, 600*8, len(heard), "silence stands in for what is lost, and nothing comes twice")
		first, length := span(heard, 1000)
		assert.InDelta(t, 210, first, 10)
		assert.InDelta(t, 165, length, 15)

		for _, packet := range r.packets(8000*7/10, tone(2000, 2100)) {
			r.in <- packet
			time.Sleep(700 * time.Millisecond)
		}
		heard, talkers := r.settle(time.Second)
		assert.GreaterOrEqual(t, lengthOf(heard, 2000), 2060)
		assert.Equal(t, users(identity, "", identity, ""), talkers)
	})
}

func TestABoxThatAlwaysSends(t *testing.T) {
	hiss, random := quiet(1000), rand.New(rand.NewPCG(1, 1))
	for i := range hiss {
		hiss[i] = int16(60 * random.NormFloat64())
	}
	run(t, Channel{Squelch: -40}, func(t *testing.T, r *rig) {
		r.play(hiss)
		_, talkers := r.settle(0)
		require.Empty(t, talkers)
		r.play(hiss[:70], tone(500, 100), hiss[:2400], tone(1000, 200), hiss)
		heard, talkers := r.settle(0)
		assert.Equal(t, users(identity, ""), talkers, "one burst, across its pause")
		assert.GreaterOrEqual(t, lengthOf(heard, 500), 80)

		go r.play(hiss, hiss)
		r.talk(tone(700, 400))
		time.Sleep(2 * time.Second)
		assert.GreaterOrEqual(t, lengthOf(soundOf(r.transmissions()...), 700), 370)
	})
}

func TestKeyingHasALeadInAndCatchesUp(t *testing.T) {
	run(t, Channel{Law: PCMA, LeadIn: 300 * time.Millisecond}, func(t *testing.T, r *rig) {
		r.call()
		r.talk(tone(500, 200), quiet(800), tone(1000, 200))
		time.Sleep(time.Second)
		sent := r.transmissions()
		require.Equal(t, 1, len(sent))
		first, length := span(soundOf(sent...), 500)
		assert.InDelta(t, 310, first, 10)
		assert.GreaterOrEqual(t, length, 180)
		first, length = span(soundOf(sent...), 1000)
		assert.InDelta(t, 1040, first, 40, "the lead-in has been made up for")
		assert.GreaterOrEqual(t, length, 170)
		assert.Less(t, len(sent[0]), 72, "it unkeys")
		for i, packet := range sent[0] {
			require.EqualValues(t, 8, packet.PayloadType)
			require.Equal(t, sent[0][0].SequenceNumber+uint16(i), packet.SequenceNumber)
			require.Equal(t, sent[0][0].Timestamp+uint32(160*i), packet.Timestamp)
			require.Equal(t, time.Duration(i)*20*time.Millisecond, packet.at.Sub(sent[0][0].at))
		}
	})
}

func TestATransmissionIsLimitedAndGoesOnAfterARest(t *testing.T) {
	run(t, Channel{MaxTransmission: time.Second}, func(t *testing.T, r *rig) {
		r.call()
		r.talk(tone(500, 1400))
		time.Sleep(10 * time.Second)
		sent := r.transmissions()
		require.Equal(t, 2, len(sent))
		assert.Len(t, sent[0], 50)
		assert.Equal(t, 3*time.Second, sent[1][0].at.Sub(sent[0][0].at))
		assert.Equal(t, uint32(3*8000), sent[1][0].Timestamp-sent[0][0].Timestamp)
		assert.GreaterOrEqual(t, lengthOf(soundOf(sent...), 500), 1360)
	})
}

func TestOurOwnTransmissionDoesNotComeBack(t *testing.T) {
	button := testsound.Keying{On: 0.1, Off: 0.1}.DTMF(t, "*9111#")
	for _, squelch := range []float64{0, -40} {
		for _, delay := range []time.Duration{time.Millisecond, 900 * time.Millisecond} {
			run(t, Channel{Squelch: squelch}, func(t *testing.T, r *rig) {
				r.echo = delay
				r.call()
				r.talk(tone(500, 100))
				time.Sleep(3 * time.Second)
				r.talk(button)
				heard, talkers := r.settle(5 * time.Second)
				assert.Zero(t, len(heard))
				assert.Empty(t, talkers)
				assert.Empty(t, r.alerts())

				r.play(tone(1000, 200))
				heard, _ = r.settle(time.Second)
				assert.GreaterOrEqual(t, lengthOf(heard, 1000), 170)
			})
		}
	}
}

func TestAnAnswerAtOnceIsNoEcho(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		r.call()
		r.talk(tone(500, 1000))
		time.Sleep(350 * time.Millisecond) // The lead-in and the tail.
		r.play(tone(1000, 200))
		heard, _ := r.settle(time.Second)
		assert.GreaterOrEqual(t, lengthOf(heard, 1000), 170)
	})
}

// events returns digits as RFC 4733 events, each with its end three times.
func (b *box) events(digits string) (packets [][]byte) {
	for _, digit := range digits {
		code := byte(strings.IndexRune("0123456789*#", digit))
		packets = append(packets, b.pack(101, []byte{code, 10, 0, 160}, 0), b.pack(101, []byte{code, 0x80 | 10, 1, 64}, 0),
			b.pack(101, []byte{code, 0x80 | 10, 1, 64}, 0), b.pack(101, []byte{code, 0x80 | 10, 1, 64}, 640))
	}
	return packets
}

func TestTheEmergencyButton(t *testing.T) {
	keys := func(digits string) []int16 { return testsound.Keying{}.DTMF(t, digits) }
	whole, unmapped, broken := keys("*9114711#"), keys("*91177#"), keys("*91147")
	for name, test := range map[string]struct {
		press func(*rig)
		who   mcptt.UserID
	}{
		"tones":  {func(r *rig) { r.play(whole) }, radio},
		"events": {func(r *rig) { r.send(r.events("*9114711#")) }, radio},
		"both": {func(r *rig) {
			for i, digit := range "*9114711#" {
				r.send(slices.Concat(r.events(string(digit)), r.packets(blockSize, whole[i*960:][:960])))
			}
		}, radio},
		"with lost packets": {func(r *rig) {
			packets := r.packets(blockSize, whole)
			packets[7], packets[16] = nil, nil // In a digit, and between two that are the same.
			r.send(packets)
		}, radio},
		"an unmapped radio": {func(r *rig) { r.play(unmapped) }, "sip:iwf-77@lmr.example"},
		"broken off":        {func(r *rig) { r.play(broken, quiet(3100)) }, identity},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, Channel{}, func(t *testing.T, r *rig) {
				test.press(r)
				r.play(tone(500, 400))
				heard, talkers := r.settle(10 * time.Second)
				assert.Equal(t, users(test.who), r.alerts())
				assert.Equal(t, mcptt.Emergency, r.alice.Status(r.group).State)
				assert.Equal(t, slices.Compact(users(identity, test.who, "")), talkers)
				assert.GreaterOrEqual(t, lengthOf(heard, 500), 360)
				assert.Zero(t, len(r.transmissions()), "the radios' own emergency gets no warning")
			})
		})
	}
}

func TestAnEmergencyThatIsRefusedInARadiosNameGoesInTheGateways(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		r.send(r.events("*9111666#")) // Its profile has no rights.
		assert.Equal(t, users(identity), r.alerts())
		assert.Equal(t, mcptt.Emergency, r.alice.Status(r.group).State)
	})
}

func TestACancelledEmergencyStaysCancelled(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		r.send(r.events("*9114711#"))
		time.Sleep(2 * time.Minute)
		require.NoError(t, r.alice.CancelAlertOf(t.Context(), fire, radio))
		require.NoError(t, r.alice.CancelEmergency(t.Context(), r.group))
		time.Sleep(5 * time.Minute)
		assert.Empty(t, r.alerts())
		assert.Equal(t, mcptt.Normal, r.alice.Status(r.group).State)
		assert.Zero(t, len(r.transmissions()))
	})
}

func TestAUnitIDAtTheEndNamesTheBurst(t *testing.T) {
	id := testsound.Keying{}.DTMF(t, "A4711")
	run(t, Channel{UnitID: "A{id:4}"}, func(t *testing.T, r *rig) {
		r.play(tone(500, 200), id)
		time.Sleep(time.Second)
		r.play(tone(500, 200))
		_, talkers := r.settle(time.Second)
		assert.Equal(t, users(identity, radio, "", identity, ""), talkers)
		assert.Empty(t, r.alerts())
	})
}

func TestAnAlertIsOneWarningTone(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		require.NoError(t, r.alice.Alert(t.Context(), fire))
		time.Sleep(10 * time.Second)
		require.Equal(t, 1, len(r.transmissions()))
		sound := soundOf(r.transmissions()...)
		assert.Equal(t, 800, lengthOf(sound, warningLow)+lengthOf(sound, warningHigh))

		require.NoError(t, r.alice.CancelAlert(t.Context(), fire))
		require.NoError(t, r.alice.Alert(t.Context(), fire))
		time.Sleep(10 * time.Second)
		assert.Equal(t, 2, len(r.transmissions()))
	})
}

func TestAnEmergencyWaitsForTheChannelAndComesAfterItsWarning(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		go r.play(tone(500, 3000))
		time.Sleep(500 * time.Millisecond)
		require.NoError(t, r.alice.EmergencyCall(t.Context(), r.group))
		r.talk(tone(700, 1000))
		time.Sleep(1900 * time.Millisecond)
		require.Zero(t, len(r.transmissions()), "a radio is on the air")

		heard, _ := r.settle(10 * time.Second)
		sent := r.transmissions()
		require.Equal(t, 1, len(sent))
		warning, _ := span(soundOf(sent...), warningHigh)
		speech, length := span(soundOf(sent...), 700)
		assert.Equal(t, 200, warning)
		assert.InDelta(t, 1010, speech, 10)
		assert.GreaterOrEqual(t, length, 970)
		assert.Greater(t, lengthOf(heard, 500), 2400, "the radio is heard again after Alice")
	})
}

func TestATalkerWaitsForTheRadio(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		began := time.Now()
		go r.play(tone(500, 1000))
		time.Sleep(200 * time.Millisecond)
		r.talk(tone(700, 200))
		assert.Equal(t, 1700*time.Millisecond, time.Since(began))
		time.Sleep(time.Second)
		assert.GreaterOrEqual(t, lengthOf(soundOf(r.transmissions()...), 700), 170)
	})
}

func TestAStuckTransmitterBlocksNoEmergency(t *testing.T) {
	button := testsound.Keying{}.DTMF(t, "*9114711#")
	run(t, Channel{MaxReception: time.Second}, func(t *testing.T, r *rig) {
		r.play(tone(500, 1500))
		_, talkers := r.settle(0)
		require.Equal(t, users(identity, ""), talkers)
		r.play(button, tone(1000, 300), quiet(1000))
		heard, _ := r.settle(0)
		assert.Equal(t, users(radio), r.alerts())
		assert.GreaterOrEqual(t, lengthOf(heard, 1000), 270)

		require.NoError(t, r.alice.Alert(t.Context(), fire))
		r.play(quiet(500))
		assert.Equal(t, 1, len(r.transmissions()))
	})
}

func TestAPrivateCallIsDeclined(t *testing.T) {
	run(t, Channel{}, func(t *testing.T, r *rig) {
		began := time.Now()
		require.Error(t, r.alice.Call(t.Context(), client.User(radio)))
		assert.Less(t, time.Since(began), time.Second)
	})
}
