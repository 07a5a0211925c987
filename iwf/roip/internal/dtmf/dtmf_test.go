package dtmf_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/iwf/roip/internal/dtmf"
)

var speechLength = flag.Duration("speech", 90*time.Second, "how much synthetic speech TestSpeechDialsNothing listens to")

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

const allDigits = "123A456B789C*0#D"

func text(digits []dtmf.Digit) (s string) {
	for _, digit := range digits {
		s += string(rune(digit))
	}
	return s
}

func TestDigitsMadeBySox(t *testing.T) {
	for name, test := range map[string]struct {
		keying testsound.Keying
		heard  bool
	}{
		"40 ms on and off":       {testsound.Keying{On: 0.04, Off: 0.04}, true},
		"a held key":             {testsound.Keying{On: 0.7}, true},
		"1.5% high":              {testsound.Keying{Pitch: 1.015}, true},
		"1.5% low":               {testsound.Keying{Pitch: 0.985}, true},
		"tilted up by 8 dB":      {testsound.Keying{Low: 0.1, High: 0.25}, true},
		"tilted down by 8 dB":    {testsound.Keying{Low: 0.25, High: 0.1}, true},
		"36 dB below full scale": {testsound.Keying{Low: 0.016, High: 0.016}, true},
		"20 ms":                  {testsound.Keying{On: 0.02}, false},
		"5% high":                {testsound.Keying{Pitch: 1.05}, false},
		"one tone":               {testsound.Keying{Low: 0.3, High: 0.001}, false},
	} {
		sound, want := test.keying.DTMF(t, allDigits+"11"), ""
		if test.heard {
			want = allDigits + "11"
		}
		for offset := range 53 { // Every phase of the detector's windows.
			var d dtmf.Detector
			d.Write(make([]int16, offset))
			require.Equal(t, want, text(d.Write(sound)), "%s, at offset %d", name, offset)
		}
	}
}

func TestDigitsInNoiseAndWithADropOut(t *testing.T) {
	sound, random := testsound.Keying{On: 0.1, Off: 0.1}.DTMF(t, allDigits), rand.New(rand.NewPCG(1, 1))
	for i := range sound {
		if at := i % 1600; at >= 400 && at < 480 {
			sound[i] = 0
		}
		sound[i] += int16(random.NormFloat64() * 0.25 * 32768 / 4) // 12 dB below the pair
	}
	assert.Equal(t, allDigits, text(new(dtmf.Detector).Write(sound)))
}

func TestNoSingleLostPacketLosesADigit(t *testing.T) {
	for _, length := range []float64{0.06, 0.1} {
		sound := testsound.Keying{On: length, Off: length}.DTMF(t, "*911#")
		for at := 0; at+160 < len(sound); at += 7 {
			var d dtmf.Detector
			before := text(d.Write(sound[:at]))
			d.Skip(160)
			require.Equal(t, "*911#", before+text(d.Write(sound[at+160:])), "digits of %v s, lost at %d", length, at)
		}
	}
}

// The packets are among those of RFC 4733 5, table 5, which dials "911".
func TestEventsOfTheRFC(t *testing.T) {
	event := func(timestamp uint32, code, flags byte, duration uint16) *rtp.Packet {
		return &rtp.Packet{Header: rtp.Header{SSRC: 0x5234a8, Timestamp: timestamp}, Payload: []byte{code, flags | 20, byte(duration >> 8), byte(duration)}}
	}
	const end = 0x80
	read := func(packets ...*rtp.Packet) (digits string) {
		var events dtmf.Events
		for _, packet := range packets {
			digits += text(events.Read(start, packet))
		}
		return digits
	}
	nine, one, again := event(0, 9, end, 1600), event(7040, 1, end, 2000), event(11200, 1, end, 1760)
	assert.Equal(t, "911", read(event(0, 9, 0, 400), event(0, 9, 0, 800), nine, nine, event(7040, 1, 0, 400), one, one, event(11200, 1, 0, 400), again, again))
	assert.Equal(t, "911", read(nine, one, nine, again, one), "only the ends, and some of them late")
	assert.Equal(t, "#", read(event(5, 11, 0, 0xffff), event(5+0xffff, 11, end, 80)), "a long event in segments")
	assert.Equal(t, "*0", read(&rtp.Packet{Payload: slices.Concat(event(0, 10, end, 800).Payload, event(0, 0, end, 800).Payload)}), "packed")
	assert.Empty(t, read(event(0, 16, end, 800), &rtp.Packet{Payload: []byte{1, 2}}))
}

func dialler(t *testing.T, emergency, unitID string) *dtmf.Dialler {
	var d dtmf.Dialler
	var err error
	d.Emergency, err = dtmf.ParsePattern(emergency)
	require.NoError(t, err)
	d.UnitID, err = dtmf.ParsePattern(unitID)
	require.NoError(t, err)
	return &d
}

func TestPatterns(t *testing.T) {
	for _, test := range []struct{ emergency, unitID, dialled, want string }{
		{"*911{id}#", "#{id}#", "*9114711#", "4711!"},
		{"*911{id}#", "#{id}#", "5#*9110042##7#", "42! 7"},
		{"*911{id}#", "#{id}#", "*911#", "0!"},
		{"*911{id}#", "#{id}#", "*91147", "0!"},
		{"*911{id}#", "#{id}#", "*911" + strings.Repeat("7", 70) + "#", "0!"},
		{"*911{id}#", "#{id}#", "*9124711#", ""},
		{"*911{id}#", "#{id}#", "*91 14711#", ""},
		{"*911{id}#", "#{id}#", "##0#", ""},
		{"*911{id}#", "{id:4}", "*9114711#1001", "4711! 1001"},
		{"{id:4}B", "{id:4}", "4711B", "4711 4711!"},
		{"999", "A{id:3}", "A123999", "123 0!"},
	} {
		d, now := dialler(t, test.emergency, test.unitID), start
		var got []string
		note := func(signal dtmf.Signal) {
			if signal != (dtmf.Signal{}) {
				got = append(got, fmt.Sprint(signal.Unit, map[bool]string{true: "!"}[signal.Emergency]))
			}
		}
		for _, digit := range test.dialled + " " {
			if now = now.Add(time.Second); digit == ' ' {
				now = now.Add(2 * time.Second)
				note(d.Expire(now))
			} else {
				note(d.Add(now, dtmf.Digit(digit)))
			}
		}
		assert.Equal(t, test.want, strings.Join(got, " "), "%+v", test)
	}
	for _, bad := range []string{"", "{id}", "*{id}9", "*x{id}#", "{id}{id}#", "{id:0}", "{id:20}", "{unit}#"} {
		_, err := dtmf.ParsePattern(bad)
		assert.Error(t, err, bad)
	}
}

var words = strings.Fields(`engine ladder rescue medic command dispatch battalion mayday urgent copy roger over standby
	zero one two three four five six seven eight nine eleven twenty ninety star pound hash alpha bravo charlie delta echo
	we are on scene heavy smoke showing from the second floor rear of a warehouse need more water now all units evacuate
	firefighter down low air collapse hallway stairwell roof hydrant north south east west avenue road patient breathing
	oh ah ooh hello who why how far are you going clear hold repeat negative affirmative arriving leaving yellow oil early`)

// speech returns some 10 s in a random voice, as a radio and a box would pass them on.
func speech(t *testing.T, random *rand.Rand) []int16 {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var sentence strings.Builder
	for range 25 {
		sentence.WriteString(pick(words...) + pick(" ", " ", " ", " ", " ", ", ", "! ", "? "))
	}
	voice := pick("en-us", "en-gb", "en-gb-scotland", "de", "es", "fr") + "+" + pick("m1", "m2", "m3", "m4", "m7", "f1", "f2", "f3", "f4", "f5")
	wave, err := exec.CommandContext(t.Context(), testenv.Program(t, "espeak-ng"), "--stdout", "-v", voice,
		"-p", fmt.Sprint(10+random.IntN(90)), "-s", fmt.Sprint(110+random.IntN(110)), sentence.String()).Output()
	require.NoError(t, err)
	law := testsound.Sox(t, wave, "-R", "-t", "wav", "-", "-t", "ul", "-r", "8000", "-", "gain", "-3", "sinc", "300-3400", "gain", fmt.Sprint(-random.IntN(18)))
	return testsound.Samples(testsound.Sox(t, law, "-t", "ul", "-r", "8000", "-c", "1", "-", "-t", "s16", "-L", "-"))
}

func TestSpeechDialsNothing(t *testing.T) {
	var detector dtmf.Detector
	d, random, now, stray := dialler(t, "*911{id}#", "#{id}#"), rand.New(rand.NewPCG(1, 2)), start, ""
	listen := func(sound []int16) (signals []dtmf.Signal) {
		for block := range slices.Chunk(sound, 160) {
			now = now.Add(time.Duration(len(block)) * time.Second / 8000)
			signals = append(signals, d.Expire(now))
			for _, digit := range detector.Write(block) {
				stray, signals = stray+string(rune(digit)), append(signals, d.Add(now, digit))
			}
		}
		return slices.DeleteFunc(signals, func(s dtmf.Signal) bool { return s == dtmf.Signal{} })
	}
	for now.Sub(start) < *speechLength {
		require.Empty(t, listen(speech(t, random)), "after %v", now.Sub(start))
	}
	t.Logf("%v of speech: no emergency, no unit ID, %d stray digits %q", now.Sub(start).Round(time.Second), len(stray), stray)
	assert.LessOrEqual(t, float64(len(stray)), now.Sub(start).Minutes(), "stray digits")
	assert.Equal(t, []dtmf.Signal{{Unit: 7, Emergency: true}}, listen(testsound.Keying{}.DTMF(t, "*9117#")), "it was listening")
}
