package body

import (
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	sessionAmbient = "ambient-listening"
	// elementListen is of our own namespace.
	elementListen = "begin-ambient-listening"
)

// oneWayInfo is what mcptt-info says of broadcasts and ambient listening (TS 24.379 F.1.3).
type oneWayInfo struct {
	// ambientSession is the session-type, which is read as that of a private call.
	ambientSession bool
	// ambientType is ambient-listening-type.
	ambientType       mcptt.OneWay
	broadcast, listen bool
	reason            mcptt.ReleaseReason
}

func oneWayInfoOf(how mcptt.OneWay) oneWayInfo {
	if how.Ambient() {
		return oneWayInfo{ambientSession: true, ambientType: how}
	}
	return oneWayInfo{broadcast: how == mcptt.Broadcast}
}

func (o *oneWayInfo) appendAnyExt(w writer) writer {
	if o.ambientType.Ambient() {
		w = w.element("ambient-listening-type", o.ambientType.String())
	}
	return w.element("release-reason", string(o.reason))
}

// readOneWay takes the elements that it knows. A broadcast-ind that is no boolean is a false one.
func (o *oneWayInfo) readOneWay(name, text string) {
	switch name {
	case "broadcast-ind":
		o.broadcast, _ = xmltree.Bool(text)
	case elementListen:
		o.listen, _ = xmltree.Bool(text)
	case "release-reason":
		o.reason = keep[mcptt.ReleaseReason](text)
	case "ambient-listening-type":
		for _, how := range []mcptt.OneWay{mcptt.RemoteAmbient, mcptt.LocalAmbient} {
			if strings.EqualFold(text, how.String()) {
				o.ambientType = how
			}
		}
	}
}

// oneWay returns what a call's request asks for.
func (d *decoder) oneWay() mcptt.OneWay {
	if d.info.kind == mcptt.Private || d.Partner != "" {
		return d.info.ambientType
	} else if d.info.broadcast {
		return mcptt.Broadcast
	}
	return mcptt.TwoWay
}

// checkAmbient fails for ambient listening of no type, which would ring as a private call.
func (d *decoder) checkAmbient() error {
	if d.info.ambientSession && !d.info.ambientType.Ambient() && d.info.CallType() == mcptt.Normal && d.info.Alert != mcptt.True {
		return fmt.Errorf("%w: ambient listening needs an ambient-listening-type", ErrUnsupported)
	}
	return nil
}

// bye never fails: a leg ends whatever its Bye holds.
func (d *decoder) bye(contentType string, data []byte) *mcptt.Bye {
	d.skip(d.read(contentType, data))
	return &mcptt.Bye{Reason: d.info.reason}
}
