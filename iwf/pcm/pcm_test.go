package pcm_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/pcm"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
)

// plain is a codec whose frames are the samples themselves.
type plain struct{}

func (plain) NewEncoder() (mcptt.Encoder, error) { return plain{}, nil }
func (plain) NewDecoder() (mcptt.Decoder, error) { return plain{}, nil }
func (plain) Close() error                       { return nil }

func (plain) Encode(sound *mcptt.PCM, mode mcptt.FrameType) (mcptt.Frame, error) {
	data, err := binary.Append(nil, binary.LittleEndian, sound)
	return mcptt.Frame{Type: mode, Data: data}, err
}

func (plain) Decode(frame mcptt.Frame, sound *mcptt.PCM) error {
	_, err := binary.Decode(frame.Data, binary.LittleEndian, sound)
	return err
}

func encode(t *testing.T, codec mcptt.Codec, rate pcm.Rate, sound []int16) (all []iwf.Speak) {
	encoder, err := pcm.NewEncoder(codec, rate)
	require.NoError(t, err)
	defer encoder.Close()
	for piece := range slices.Chunk(sound, 233) {
		inputs, err := encoder.Encode(iwf.Party{}, piece)
		require.NoError(t, err)
		all = append(all, inputs...)
	}
	last, err := encoder.Flush(iwf.Party{})
	require.NoError(t, err)
	return append(all, last...)
}

// gain returns in dB how strong a frequency is in half a second, against a quarter of full scale.
func gain(samples []int16, rate pcm.Rate, hertz float64) float64 {
	var sum complex128
	for i, sample := range samples[rate/10:][:rate/2] {
		s, c := math.Sincos(2 * math.Pi * hertz * float64(i) / float64(rate))
		sum += complex(float64(sample)*c, float64(sample)*s)
	}
	return 20 * math.Log10(math.Hypot(real(sum), imag(sum))/float64(rate/4)/8192)
}

func TestResamplingKeepsTheVoiceBandAndAddsNothing(t *testing.T) {
	for _, hertz := range []float64{300, 1000, 3400} {
		var wide []int16
		for _, speak := range encode(t, plain{}, pcm.Narrowband, testsound.Narrowband(hertz, 1000)) {
			wide = append(wide, testsound.Samples(speak.Frame.Data)...)
		}
		assert.InDelta(t, 0, gain(wide, pcm.Wideband, hertz), 0.2)
		assert.Less(t, gain(wide, pcm.Wideband, 8000-hertz), -45.0, "the image of %v Hz", hertz)

		narrow := func(hertz float64) (samples []int16) {
			decoder, err := pcm.NewDecoder(plain{}, pcm.Narrowband)
			require.NoError(t, err)
			for _, sound := range testsound.Tone(hertz, 50) {
				frame, _ := plain{}.Encode(&sound, 0)
				decoded, err := decoder.Decode(frame)
				require.NoError(t, err)
				samples = append(samples, decoded...)
			}
			return samples
		}
		assert.InDelta(t, 0, gain(narrow(hertz), pcm.Narrowband, hertz), 0.2)
		assert.Less(t, gain(narrow(8000-hertz), pcm.Narrowband, hertz), -45.0, "the alias at %v Hz", hertz)
	}
}

func TestSoxHearsWhatIsEncoded(t *testing.T) {
	codec, err := opencore.Load()
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	for _, rate := range []pcm.Rate{pcm.Narrowband, pcm.Wideband} {
		sound := testsound.Samples(testsound.Sox(t, nil, "-n", "-t", "s16", "-L", "-r", fmt.Sprint(rate), "-", "synth", "0.99", "sine", "700", "vol", "0.25"))
		inputs, file := encode(t, codec, rate, sound), []byte("#!AMR-WB\n")
		require.Len(t, inputs, 50)
		for _, speak := range inputs {
			file = append(append(file, byte(speak.Frame.Type)<<3|4), speak.Frame.Data...) // RFC 4867 5.3
		}
		assert.GreaterOrEqual(t, testsound.ToneFrames(testsound.Decode(t, "amr-wb", file), 700), 47)
	}
}

func TestOnlyPausesAreQuiet(t *testing.T) {
	soft := testsound.Narrowband(500, 200)
	for i := range soft {
		soft[i] /= 20 // 26 dB below the word before it
	}
	pause := make([]int16, 1600)
	sound, random := slices.Concat(pause, testsound.Narrowband(500, 200), pause, soft, pause), rand.New(rand.NewPCG(1, 1))
	for i := range sound {
		sound[i] += int16(500 + 90*random.NormFloat64()) // A radio's hiss, on a DC offset.
	}
	for i, speak := range encode(t, plain{}, pcm.Narrowband, sound)[10:] {
		assert.Equal(t, i/10%2 == 1, speak.Quiet, "frame %d", i)
	}
}

func TestModesAndBadUse(t *testing.T) {
	encoder, err := pcm.NewEncoder(plain{}, pcm.Wideband)
	require.NoError(t, err)
	encoder.Modes = 1<<1 | 1<<8
	inputs, err := encoder.Encode(iwf.Party{}, make([]int16, 320))
	require.NoError(t, err)
	assert.EqualValues(t, 1, inputs[0].Frame.Type)

	_, err = pcm.NewEncoder(plain{}, 44100)
	require.ErrorIs(t, err, iwf.ErrBadConfig)
	_, err = pcm.NewDecoder(nil, pcm.Narrowband)
	require.ErrorIs(t, err, iwf.ErrBadConfig)
}
