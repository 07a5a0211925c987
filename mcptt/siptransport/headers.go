package siptransport

import (
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	icsi       = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	featureTag = ";+g.3gpp.mcptt"
	icsiTag    = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	infoPackage   = "g.3gpp.mcptt-info"
	eventPresence = "presence"
	eventSettings = "poc-settings"
	typeSDP       = "application/sdp"
	typeSIP       = "message/sip"

	// epochHeader carries [mcptt.Epoch]. It is our extension.
	epochHeader = "MCPTT-Epoch"
	// tagPrefix marks our dialogs among those of a sipgo server, across restarts too.
	tagPrefix = "mcptt"

	allow = "INVITE, ACK, CANCEL, BYE, UPDATE, INFO, MESSAGE, OPTIONS, REGISTER, PUBLISH, SUBSCRIBE, NOTIFY, PRACK"
)

// options are the option tags that we support.
var options = []string{"timer", "path", option100rel, "resource-priority", "answermode", "pref", "recipient-list-invite", "norefersub", "tdialog", "multiple-refer"}

var methods = []sip.RequestMethod{
	sip.INVITE, sip.ACK, sip.CANCEL, sip.BYE, sip.UPDATE, sip.INFO, sip.MESSAGE, sip.OPTIONS,
	sip.REGISTER, sip.PUBLISH, sip.SUBSCRIBE, sip.NOTIFY, sip.PRACK, sip.REFER,
}

// The statuses that only the transport gives.
const (
	statusMethodNotAllowed mcptt.Status = 405
	statusNotAcceptable    mcptt.Status = 406
	statusStaleTag         mcptt.Status = 412
	statusBadExtension     mcptt.Status = 420
	statusIntervalTooSmall mcptt.Status = 422
	statusBadInfoPackage   mcptt.Status = 469
	statusMerged           mcptt.Status = 482
	statusBadEvent         mcptt.Status = 489
)

func refusal(status mcptt.Status, reason string) *mcptt.Response {
	return &mcptt.Response{Status: status, Reason: reason}
}

func writePriority(w *wire.Writer, values []mcptt.ResourcePriority) {
	for _, value := range values {
		w.Header("Resource-Priority", string(value))
	}
}

const maxListed = 16 // values of Resource-Priority or Warning that are read

func readPriority(m *wire.Message) []mcptt.ResourcePriority {
	var values []mcptt.ResourcePriority
	for _, text := range m.List("Resource-Priority") {
		if value := mcptt.ResourcePriority(strings.ToLower(text)); len(values) < maxListed && !slices.Contains(values, value) {
			values = append(values, value)
		}
	}
	return values
}

func readAnswerMode(m *wire.Message) mcptt.AnswerMode {
	for _, name := range [...]string{"Answer-Mode", "Priv-Answer-Mode"} {
		if strings.EqualFold(wire.Token(m.Get(name)), "manual") {
			return mcptt.AnswerManual
		}
	}
	return mcptt.AnswerAuto
}

const maxReason = 400 // bytes

// writeWarnings follows TS 24.379 4.4.1. A Reason is a warning with no code.
func writeWarnings(w *wire.Writer, agent string, response *mcptt.Response) {
	for _, warning := range response.Warnings {
		w.Header("Warning", "399 ", agent, " ", wire.Quote(warning.String()))
	}
	if reason := response.Reason; reason != "" {
		if _, coded := warningCode(reason); coded {
			reason = "cause: " + reason
		}
		w.Header("Warning", "399 ", agent, " ", wire.Quote(shorten(reason)))
	}
}

func shorten(reason string) string {
	return strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "")
}

// readWarnings does without the agent, as the example of TS 24.379 4.4.1 does.
func readWarnings(m *wire.Message, response *mcptt.Response) {
	for _, value := range m.List("Warning") {
		quote := strings.IndexByte(value, '"')
		if quote < 0 {
			continue
		}
		text := wire.Unquote(value[quote:])
		if code, coded := warningCode(text); coded && len(response.Warnings) < maxListed {
			response.Warnings = append(response.Warnings, code)
		} else if !coded && response.Reason == "" {
			response.Reason = shorten(text)
		}
	}
}

func warningCode(text string) (mcptt.Warning, bool) {
	digits, _, _ := strings.Cut(strings.TrimSpace(text), " ")
	code, err := strconv.ParseUint(digits, 10, 16)
	return mcptt.Warning(code), err == nil && len(digits) == 3
}

func readSessionExpires(m *wire.Message) dialog.Expires {
	value := m.Get("Session-Expires")
	interval, _ := wire.Seconds(value)
	expires := dialog.Expires{Interval: interval}
	text, _ := wire.Param(value, "refresher")
	if refresher := dialog.Refresher(strings.ToLower(text)); refresher == dialog.UAC || refresher == dialog.UAS {
		expires.Refresher = refresher
	}
	return expires
}

func writeSessionExpires(w *wire.Writer, expires dialog.Expires) {
	if expires.Refresher == dialog.Either {
		w.Header("Session-Expires", wire.FormatSeconds(expires.Interval))
	} else {
		w.Header("Session-Expires", wire.FormatSeconds(expires.Interval), ";refresher=", string(expires.Refresher))
	}
}

// unsupported returns the option tags that a request requires and we lack.
func unsupported(m *wire.Message) []string {
	return slices.DeleteFunc(m.List("Require"), func(tag string) bool {
		return slices.Contains(options, strings.ToLower(tag))
	})
}
