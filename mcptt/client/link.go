package client

import (
	"bytes"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/monp"
)

const (
	rejoinInterval = time.Second
	// maxSignallingInbox lets direct alerts in past speech, and keeps a flood of them
	// from shutting out the server's.
	maxSignallingInbox = 4 * maxInbox
)

// sidelink drives the [offnet.Link]. Only the client's loop uses it, and then Close.
type sidelink struct {
	client *Client
	// unjoined are the channels that the link has refused, to try again at rejoin.
	joined, unjoined []offnet.Channel
	rejoin           time.Time
	// failing is true from a fault until a packet has left and every channel is joined.
	failing bool
}

func (l *sidelink) deliver(datagram offnet.Datagram) {
	limit := maxInbox
	if datagram.To.Port() == monp.Port {
		limit = maxSignallingInbox
	}
	datagram.Payload = bytes.Clone(datagram.Payload)
	l.client.offer(role.ClientDatagram{Datagram: datagram}, limit)
}

func (l *sidelink) join(channel offnet.Channel) {
	if err := l.client.config.Link.Join(channel, l.deliver); err != nil {
		l.unjoined, l.rejoin = append(l.unjoined, channel), time.Now().Add(rejoinInterval)
		l.failed(err)
		return
	}
	l.joined = append(l.joined, channel)
}

func (l *sidelink) leave(channel offnet.Channel) {
	l.unjoined = slices.DeleteFunc(l.unjoined, func(other offnet.Channel) bool { return other == channel })
	if i := slices.Index(l.joined, channel); i >= 0 {
		l.joined = slices.Delete(l.joined, i, i+1)
		l.client.config.Link.Leave(channel)
	}
}

func (l *sidelink) send(packet offnet.Packet) {
	if err := l.client.config.Link.Send(packet); err != nil {
		l.failed(err)
	} else if len(l.unjoined) == 0 {
		l.failing = false
	}
}

func (l *sidelink) failed(err error) {
	if !l.failing {
		l.failing = true
		l.client.fault("link", err)
	}
}

// retry joins the refused channels again if it is time, and returns when it next is.
func (l *sidelink) retry() time.Time {
	if len(l.unjoined) > 0 && !l.rejoin.After(time.Now()) {
		channels := l.unjoined
		l.unjoined = nil
		for _, channel := range channels {
			l.join(channel)
		}
	}
	if len(l.unjoined) == 0 {
		return time.Time{}
	}
	return l.rejoin
}

func (l *sidelink) close() {
	for _, channel := range slices.Clone(l.joined) {
		l.leave(channel)
	}
}
