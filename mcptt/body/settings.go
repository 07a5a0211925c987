package body

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// appendSettings writes poc-settings (RFC 4354, TS 24.379 7.4.1.2).
func appendSettings(w writer, device mcptt.Device, mode mcptt.AnswerMode) writer {
	value := "automatic"
	if mode == mcptt.AnswerManual {
		value = "manual"
	}
	return w.raw(prolog+`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="`).
		text(deviceID(device)).raw(`"><am-settings>`).element("answer-mode", value).
		raw("</am-settings></entity></poc-settings>")
}

// deviceID lets the user stand for a device that has no client ID.
func deviceID(device mcptt.Device) string { return cmp.Or(string(device.Client), string(device.User)) }

func (d *decoder) settings(settings mcptt.Settings) (mcptt.Body, error) {
	settings.Token = cmp.Or(d.info.token, settings.Token)
	if err := cmp.Or(d.ownService(), d.addressOwn()); err != nil {
		return nil, err
	}
	p, found := d.parts.find(typeSettings)
	if !found {
		return &settings, d.onlyKnownParts()
	}
	root, err := parseXML(p, "poc-settings")
	if err != nil {
		return nil, err
	}
	switch mode := d.own(root, "entity").Find("answer-mode").Text(); strings.ToLower(mode) {
	case "":
	case "automatic", "auto", "auto-answer":
		settings.AnswerMode = mcptt.AnswerAuto
	case "manual", "manual-answer":
		settings.AnswerMode = mcptt.AnswerManual
	default:
		// This request also authorises the device, so it must not fail for this.
		d.skip(fmt.Errorf("%w: answer-mode is %.20q", ErrMalformed, mode))
	}
	return &settings, nil
}
