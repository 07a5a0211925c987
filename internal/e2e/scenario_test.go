package e2e

import (
	"fmt"
	"hash/crc32"
	"html"
	"regexp"
	"slices"
	"strings"
)

// The requests below follow the text of TS 24.379, and use no code of the SDK.
// Names in braces are filled in by sipp.play, and those in brackets by SIPp.

const (
	icsi        = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	icsiTag     = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	contact     = "Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>"
	fullContact = contact + ";+g.3gpp.mcptt;" + icsiTag
	service     = "sip:mcptt@mcx.example"

	// The values of Resource-Priority in the sample site.
	normalPriority    = "mcpttp.1"
	perilPriority     = "mcpttp.8"
	emergencyPriority = "mcpttp.15"
)

var (
	acceptContact = []string{"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;" + icsiTag + ";require;explicit"}
	clientHeaders = append([]string{"P-Preferred-Service: " + icsi}, acceptContact...)
)

func clientOf(user string) string {
	return fmt.Sprintf("urn:uuid:%08x-0000-4000-8000-000000000000", crc32.ChecksumIEEE([]byte(user)))
}

// info is an mcptt-info body (F.1) with the elements in the order given.
func info(elements ...string) part {
	return part{typeInfo, `<?xml version="1.0" encoding="UTF-8"?>` + "\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + strings.Join(elements, "") + `</mcptt-Params></mcpttinfo>`}
}

func element(name, content string) string { return "<" + name + ">" + content + "</" + name + ">" }

func wrapped(name, wrapper, value string) string {
	return "<" + name + ` type="Normal">` + element(wrapper, value) + "</" + name + ">"
}

func target(uri string) string       { return wrapped("mcptt-request-uri", "mcpttURI", uri) }
func callingUser(uri string) string  { return wrapped("mcptt-calling-user-id", "mcpttURI", uri) }
func callingGroup(uri string) string { return wrapped("mcptt-calling-group-id", "mcpttURI", uri) }
func alert(value bool) string        { return wrapped("alert-ind", "mcpttBoolean", fmt.Sprint(value)) }
func emergency(value bool) string    { return wrapped("emergency-ind", "mcpttBoolean", fmt.Sprint(value)) }
func peril(value bool) string        { return wrapped("imminentperil-ind", "mcpttBoolean", fmt.Sprint(value)) }

var (
	prearranged = element("session-type", "prearranged")
	clientID    = wrapped("mcptt-client-id", "mcpttString", "{client}")

	// 45 degrees south and 90 degrees west, coded as in TS 23.032 6.1.
	location = part{typeLocation, `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency">` +
		`<CurrentLocation><CurrentCoordinate><longitude><threebytes>12582912</threebytes></longitude>` +
		`<latitude><threebytes>12582912</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`}

	// offer follows 6.2.1.
	offer = part{typeSDP, "v=0\no=- 1 {n} IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n" +
		"m=audio {audio} RTP/AVP 97\ni=speech\na=rtpmap:97 AMR-WB/16000\n" +
		"m=application {floor} udp MCPTT\na=fmtp:MCPTT mc_queueing;mc_priority=5\n"}
)

// presence is a pidf body (9.3.1.2).
func presence(entity, tuple, affiliation string) part {
	return part{typePIDF, `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + entity + `">` +
		`<tuple id="` + tuple + `"><status><mcpttPI10:affiliation ` + affiliation + `/></status></tuple><mcpttPI10:p-id>p{n}</mcpttPI10:p-id></presence>`}
}

// request is a SIP request for SIPp to send.
type request struct {
	method  string
	headers []string
	parts   []part
	// call names the dialog that an INVITE opens, or that the request is within.
	call   string
	within bool
}

// register follows 7.2.1. Each has a Call-ID of its own.
func register() request {
	return request{method: "REGISTER", headers: []string{fullContact, "Expires: 600"}, parts: []part{info(clientID)}}
}

// affiliate follows 9.2.1.2.
func affiliate(group string) request {
	return request{
		method: "PUBLISH", headers: []string{"P-Preferred-Service: " + icsi, "Event: presence", "Expires: 4294967295"},
		parts: []part{info(target("{user}")), presence("{user}", "{client}", `group="`+group+`"`)},
	}
}

// notice follows 12.1.1.1 and 12.1.1.2.
func notice(parts ...part) request {
	return request{method: "MESSAGE", headers: clientHeaders, parts: parts}
}

// invite follows 10.1.1.2.1.1.
func invite(call, priority string, parts ...part) request {
	headers := append([]string{fullContact, "Supported: timer", "Session-Expires: 1800", "Resource-Priority: " + priority}, clientHeaders...)
	return request{method: "INVITE", headers: headers, parts: append([]part{offer}, parts...), call: call}
}

// reinvite follows 10.1.1.2.1.3 to 10.1.1.2.1.5, in the dialog named "call".
func reinvite(priority string, parts ...part) request {
	headers := []string{fullContact, "Resource-Priority: " + priority}
	return request{method: "INVITE", headers: headers, parts: append([]part{offer}, parts...), call: "call", within: true}
}

func bye(call string) request { return request{method: "BYE", call: call, within: true} }

// without leaves out the headers that start with any of the names.
func (r request) without(names ...string) request {
	r.headers = slices.DeleteFunc(slices.Clone(r.headers), func(header string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(header, name) })
	})
	return r
}

func (r request) with(headers ...string) request {
	r.headers = slices.Concat(r.headers, headers)
	return r
}

// head returns the first line and the headers that every request has. SIPp takes
// Call-IDs that differ only before "///" for one scenario.
func (r request) head(method, branch string, within bool) string {
	uri, to, call := service, "<"+service+">", r.call
	if r.method == "REGISTER" {
		uri, to = "sip:mcx.example", "<{user}>"
	}
	if within {
		uri, to = "[next_url]", to+";tag=[$tag]"
	}
	if call == "" {
		call = "request{n}"
	}
	return fmt.Sprintf("%s %s SIP/2.0\nVia: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK[pid]-%s\nMax-Forwards: 70\n"+
		"From: <{user}>;tag=%s\nTo: %s\nCall-ID: %[4]s///[call_id]\nCSeq: {n} %[1]s\n", method, uri, branch, call, to)
}

func (r request) body() string {
	switch len(r.parts) {
	case 0:
		return "Content-Length: 0\n"
	case 1:
		return "Content-Type: " + r.parts[0].mediaType + "\nContent-Length: [len]\n\n" + r.parts[0].content + "\n"
	}
	text := "Content-Type: multipart/mixed;boundary=next\nContent-Length: [len]\n\n"
	for _, p := range r.parts {
		text += "--next\nContent-Type: " + p.mediaType + "\n\n" + p.content + "\n"
	}
	return text + "--next--\n"
}

// gives sends the request, and has SIPp check the status of the final response and
// match it against each pattern.
func (r request) gives(status int, patterns ...string) step {
	text := `<send start_txn="t{n}"><![CDATA[` + "\n" + r.head(r.method, "{n}", r.within)
	for _, header := range r.headers {
		text += header + "\n"
	}
	text += r.body() + "]]></send>\n"
	for _, provisional := range []int{100, 180, 183} {
		text += fmt.Sprintf("<recv response=\"%d\" optional=\"true\" response_txn=\"t{n}\"/>\n", provisional)
	}
	opens := r.method == "INVITE" && !r.within
	actions := checks(patterns)
	if opens {
		actions += `<ereg regexp="tag=([^;[:space:]]*)" search_in="hdr" header="To:" check_it="true" assign_to="matched,tag"/>` + "\n"
	}
	text += fmt.Sprintf("<recv response=\"%d\" response_txn=\"t{n}\" rrs=\"%t\"><action>\n%s</action></recv>\n", status, opens && status == 200, actions)
	if r.method != "INVITE" {
		return step{xml: text}
	}
	ack := r.head("ACK", "{n}-ack", true)
	if status != 200 {
		// RFC 3261 17.1.1.3: this ACK is part of the transaction.
		if ack = r.head("ACK", "{n}", true); opens {
			ack = strings.Replace(ack, "[next_url]", service, 1)
		}
	}
	return step{xml: text + `<send ack_txn="t{n}"><![CDATA[` + "\n" + ack + "Content-Length: 0\n]]></send>\n"}
}

// answers has SIPp match a request within its own call, and answer it with 200.
func answers(method string, patterns ...string) step {
	reply, ack := request{}, ""
	if method == "INVITE" {
		reply.parts, ack = []part{offer}, "<recv request=\"ACK\"/>\n"
	}
	return step{xml: `<recv request="` + method + `"><action>` + checks(patterns) + "</action></recv>\n<send><![CDATA[\n" +
		"SIP/2.0 200 OK\n[last_Via:]\n[last_From:]\n[last_To:]\n[last_Call-ID:]\n[last_CSeq:]\n" + fullContact + "\n" + reply.body() + "]]></send>\n" + ack}
}

func checks(patterns []string) string {
	text := ""
	for _, pattern := range append([]string{"SIP/2.0", "Call-ID"}, patterns...) {
		escaped := strings.ReplaceAll(html.EscapeString(pattern), "&#34;", "&quot;")
		text += `<ereg regexp="` + escaped + `" search_in="msg" check_it="true" assign_to="matched"/>` + "\n"
	}
	return text
}

// The patterns are POSIX extended regular expressions.

func header(name, value string) string {
	return name + ": *" + regexp.QuoteMeta(value) + "[[:cntrl:]]"
}

// warning follows 4.4.
func warning(text string) string { return `Warning: *399 [^ ]+ "` + text + `"` }

func says(name, value string) string {
	return "<" + name + "[^>]*><mcptt[A-Za-z]+>" + regexp.QuoteMeta(value) + "</"
}

// accepted matches the 200 of a controlling function (6.3.3.2.1, 6.3.3.2.3.2).
func accepted(more ...string) []string {
	return append(more, "Contact:[^[:cntrl:]]*;isfocus", `Contact:[^[:cntrl:]]*;[+]g.3gpp.mcptt`,
		"m=audio [1-9][0-9]* RTP/AVP 97", "a=rtpmap:97 AMR-WB/16000", "m=application [1-9][0-9]* udp MCPTT")
}
