package roip

import (
	"errors"
	"log/slog"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/pcm"
	"github.com/mcptt-go/sdk/iwf/roip/internal/dtmf"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	rtpVersion = 2
	// blockSize is 20 ms of samples.
	blockSize = int(pcm.Narrowband) / 50
	// sampleTime is the length of one.
	sampleTime = time.Second / time.Duration(pcm.Narrowband)
	// reminder is how long the news of one user's alert, which comes again with each
	// location, gets no second warning tone.
	reminder = 30 * time.Second
)

// station is one half-duplex channel: it routes between the box and the gateway, and lets
// only one direction run. It is given the time, and is not safe for concurrent use.
type station struct {
	channel *Channel
	log     *faults

	// From the box.
	stream  stream
	signals signals
	squelch squelch
	uplink  uplink
	echo    echo

	// To the box.
	decoder     *pcm.Decoder
	transmitter transmitter
	write       func([]byte) error
	warned      map[mcptt.UserID]time.Time
}

func newStation(config Config, channel *Channel, dialler dtmf.Dialler, write func([]byte) error) (*station, error) {
	encoder, err := pcm.NewEncoder(config.Codec, pcm.Narrowband)
	if err != nil {
		return nil, err
	}
	decoder, err := pcm.NewDecoder(config.Codec, pcm.Narrowband)
	if err != nil {
		return nil, errors.Join(err, encoder.Close())
	}
	log := &faults{logger: config.Logger.With("talkgroup", channel.Talkgroup), loggedAt: map[string]time.Time{}}
	return &station{
		channel: channel, log: log, decoder: decoder, write: write, warned: map[mcptt.UserID]time.Time{},
		signals: signals{byTone: dialler, byEvent: dialler}, squelch: squelch{channel: channel}, echo: echo{maxDelay: channel.EchoDelay},
		uplink:      uplink{party: iwf.Party{Talkgroup: channel.Talkgroup}, encoder: encoder, log: log, unanswered: map[raise]bool{}},
		transmitter: newTransmitter(channel),
	}, nil
}

// receive takes a datagram from the box's host.
func (s *station) receive(now time.Time, datagram []byte) {
	packet := new(rtp.Packet)
	if packet.Unmarshal(datagram) != nil || packet.Version != rtpVersion || packet.SSRC == s.transmitter.source {
		return // Multicast brings our own packets back.
	}
	switch kind := mcptt.PayloadType(packet.PayloadType); {
	case kind == s.channel.EventType:
		s.active(now, 0)
		s.dialled(now, s.signals.readEvents(now, packet))
	case isRTCP(datagram):
		return
	case !isSound(packet) && len(packet.Payload) >= minSoundPayload:
		s.log.report(now, "the box sends a payload type that is not G.711", errors.ErrUnsupported)
	}
	for _, piece := range s.stream.put(now, packet) {
		s.listen(now, piece)
	}
}

// listen takes the box's sound, in order.
func (s *station) listen(now time.Time, piece piece) {
	s.dialled(now, s.signals.readTones(now, piece))
	for _, block := range s.squelch.cut(piece.samples) {
		if s.squelch.opensOn(block) {
			s.active(now, time.Duration(len(block))*sampleTime)
		}
		if s.squelch.passes() {
			s.uplink.speak(now, block)
		} else if !s.echo.covers(now) {
			s.squelch.keep(block)
		}
	}
}

// active notes that a radio is on the air, unless it is our own.
func (s *station) active(now time.Time, length time.Duration) {
	if s.echo.hear(now) {
		return
	}
	if before, opened := s.squelch.open(now, length); opened {
		s.uplink.press(now)
		s.uplink.setBusy(now, true)
		s.uplink.speak(now, before)
	}
}

func (s *station) dialled(now time.Time, signals []dtmf.Signal) {
	for _, signal := range signals {
		if signal.Emergency && s.squelch.stuck { // An emergency is heard over a stuck transmitter.
			s.squelch.close()
			s.active(now, 0)
		}
		s.uplink.signal(now, signal)
	}
}

// hear takes the gateway's news.
func (s *station) hear(now time.Time, event iwf.Event) {
	switch e := event.(type) {
	case *iwf.Speech:
		if e.Frame.Type == mcptt.FrameNoData {
			return
		}
		samples, err := s.decoder.Decode(e.Frame)
		if s.log.report(now, "speech cannot be decoded", err); err == nil {
			s.transmitter.queue(now, samples)
		}
	case *iwf.FloorTaken:
		s.transmitter.expect(now)
	case *iwf.FloorIdle, *iwf.CallEnded:
		s.transmitter.finish(now)
	case *iwf.StateChanged:
		if e.Type != mcptt.Normal && !e.ByRadio {
			s.transmitter.warn(now)
		}
	case *iwf.AlertRaised:
		if last, known := s.warned[e.By.User]; !known || now.Sub(last) >= reminder {
			s.warned[e.By.User] = now
			s.transmitter.warn(now)
		}
	case *iwf.AlertCancelled:
		delete(s.warned, e.Of.User)
	}
	s.uplink.hear(now, event)
}

// advance does what is due, and returns when that is next the case; zero for never.
func (s *station) advance(now time.Time) time.Time {
	for _, piece := range s.stream.expire(now) {
		s.listen(now, piece)
	}
	s.dialled(now, s.signals.expire(now))
	passed := s.squelch.passes()
	if s.squelch.expire(now); passed && s.squelch.stuck {
		s.log.report(now, "a transmitter is stuck, or a box that always sends has no Squelch", mcptt.ErrLimit)
	}
	s.transmit(now)
	// The channel is free before the floor is, so that the gateway need not keep that.
	if s.uplink.setBusy(now, s.squelch.passes() || s.transmitter.resting(now)); passed && !s.squelch.passes() {
		s.uplink.speak(now, s.squelch.rest())
		s.uplink.release(now)
	}
	return deadline.Earliest(s.stream.deadline(), s.signals.deadline(), s.squelch.deadline(), s.transmitter.deadline(now))
}

func (s *station) transmit(now time.Time) {
	for !s.squelch.passes() {
		block, packet := s.transmitter.next(now)
		if packet == nil {
			break
		}
		s.echo.sent(now, s.squelch.opensOn(block))
		if s.signals.sends(block) {
			s.signals.deafUntil = now.Add(s.channel.EchoDelay + echoMargin)
		}
		s.log.report(now, "the box cannot be reached", s.write(packet))
	}
	s.echo.keyed = s.transmitter.keyed
}

func (s *station) close() error {
	if now := time.Now(); s.uplink.gateway != nil {
		s.uplink.setBusy(now, false)
		s.uplink.release(now)
	}
	return errors.Join(s.uplink.encoder.Close(), s.decoder.Close())
}

// faults logs each kind of fault at most once a minute, since most come with every packet.
type faults struct {
	logger   *slog.Logger
	loggedAt map[string]time.Time
}

func (f *faults) report(now time.Time, what string, err error) {
	if err != nil && !errors.Is(err, mcptt.ErrClosed) && now.Sub(f.loggedAt[what]) >= time.Minute {
		f.loggedAt[what] = now
		f.logger.Warn(what, "cause", err)
	}
}
