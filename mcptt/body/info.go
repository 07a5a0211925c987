package body

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// Elements of our own namespace in mcptt-Params.
const (
	elementActivation = "emergency-activation"
	elementCancel     = "cancel-id"
	elementForwarder  = "forwarded-by"
	elementSeenBy     = "seen-by"
	// The standard addresses users, so between servers it cannot name one device.
	elementTargetClient = "target-client-id"
)

// info is an mcptt-info document (TS 24.379 F.1). Its Location is not used.
type info struct {
	mcptt.Indication
	sought
	oneWayInfo
	token string
	kind  mcptt.CallKind
	// otherKind is a session-type that we do not build.
	otherKind    string
	requestType  string
	requestURI   string // a user or a group
	calledParty  mcptt.UserID
	callingGroup mcptt.GroupID
	// associatedGroup is the constituent through which a user takes part in regroup.
	regroup, associatedGroup mcptt.GroupID
	client                   mcptt.ClientID
	targetClient             mcptt.ClientID
	remote                   remoteInfo

	area                             areaInfo
	alertReceived, emergencyReceived mcptt.Flag
	adHoc                            adHocInfo
}

func (i *info) append(w writer, form IndicatorForm) writer {
	w = w.raw(prolog + `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`)
	w = w.wrapped("mcptt-access-token", "mcpttString", i.token)
	if i.ambientSession {
		w = w.element("session-type", sessionAmbient)
	} else if i.kind != mcptt.AnyKind {
		w = w.element("session-type", i.kind.String())
	}
	w = w.wrapped("mcptt-request-uri", "mcpttURI", i.requestURI)
	w = w.wrapped("mcptt-calling-user-id", "mcpttURI", string(i.Caller))
	w = w.wrapped("mcptt-called-party-id", "mcpttURI", string(i.calledParty))
	w = w.wrapped("mcptt-calling-group-id", "mcpttURI", string(i.callingGroup))
	w = w.indicator("emergency-ind", i.Emergency, form)
	w = w.indicator("alert-ind", i.Alert, form)
	w = w.indicator("imminentperil-ind", i.ImminentPeril, form)
	if i.broadcast {
		w = w.element("broadcast-ind", "true")
	}
	w = w.element("mc-org", i.Organization)
	w = w.element("associated-group-id", string(i.associatedGroup))
	w = w.wrapped("originated-by", "mcpttURI", string(i.OriginatedBy))
	w = w.wrapped("mcptt-client-id", "mcpttString", string(i.client))
	w = w.indicator("alert-ind-rcvd", i.alertReceived, form)
	if i.Activation != 0 {
		w = w.extension(elementActivation).uint(uint64(i.Activation)).close(elementActivation)
	}
	if i.Cancel != 0 {
		w = w.extension(elementCancel).uint(uint64(i.Cancel)).close(elementCancel)
	}
	if i.Forwarder != "" {
		w = w.extension(elementForwarder).text(string(i.Forwarder)).close(elementForwarder)
	}
	if i.SeenBy != "" {
		w = w.extension(elementSeenBy).text(string(i.SeenBy)).close(elementSeenBy)
	}
	if i.listen {
		w = w.extension(elementListen).raw("true").close(elementListen)
	}
	if i.targetClient != "" {
		w = w.extension(elementTargetClient).text(string(i.targetClient)).close(elementTargetClient)
	}
	return i.appendAnyExt(w, form).raw("</mcptt-Params></mcpttinfo>")
}

// appendAnyExt writes the parameters of later releases, if there are any.
func (i *info) appendAnyExt(w writer, form IndicatorForm) writer {
	without := len(w)
	w = w.open("anyExt")
	empty := len(w)
	w = i.oneWayInfo.appendAnyExt(w).element("request-type", i.requestType)
	w = w.sought(i.sought)
	w = w.wrapped("functional-alias-URI", "mcpttURI", string(i.Alias))
	w = w.indicator("emergency-ind-rcvd", i.emergencyReceived, form)
	w = i.area.append(w)
	w = i.remote.append(w)
	w = i.adHoc.append(w)
	if len(w) == empty {
		return w[:without]
	}
	return w.close("anyExt")
}

// wrapped writes an element of the schema's contentType, unless text is empty.
func (w writer) wrapped(name, wrapper, text string) writer {
	if text == "" {
		return w
	}
	return w.raw("<").raw(name).raw(` type="Normal">`).element(wrapper, text).close(name)
}

func (w writer) indicator(name string, flag mcptt.Flag, form IndicatorForm) writer {
	if flag == mcptt.Absent {
		return w
	}
	value := strconv.FormatBool(flag == mcptt.True)
	if form == Bare {
		return w.element(name, value)
	}
	return w.wrapped(name, "mcpttBoolean", value)
}

// readInfo merges the parameters under parent into d.info, wherever a peer has
// put them. It goes on after an error, so that d.info holds all that is plain.
func (d *decoder) readInfo(parent *xmltree.Element) error {
	var first error
	for e := range parent.Children() {
		first = cmp.Or(first, d.readParameter(e))
	}
	return first
}

func (d *decoder) readParameter(e *xmltree.Element) (err error) {
	i, name := &d.info, strings.ToLower(e.Name)
	if encrypted(e) {
		return fmt.Errorf("%w: %.40s", ErrEncrypted, e.Name)
	}
	text := content(e)
	i.remote.read(name, text)
	switch name {
	case "mcptt-params", "anyext":
		return d.readInfo(e)
	case "emergency-ind":
		return readIndicator(&i.Emergency, name, text)
	case "alert-ind":
		return readIndicator(&i.Alert, name, text)
	case "imminentperil-ind":
		return readIndicator(&i.ImminentPeril, name, text)
	case "alert-ind-rcvd":
		return readIndicator(&i.alertReceived, name, text)
	case "emergency-ind-rcvd":
		return readIndicator(&i.emergencyReceived, name, text)
	case "originated-by":
		// Without it, the cancel of another's alert would end the sender's own.
		return readIdentity(&i.OriginatedBy, name, text)
	case "mcptt-calling-user-id":
		err = readIdentity(&i.Caller, name, text)
	case "mcptt-called-party-id":
		err = readIdentity(&i.calledParty, name, text)
	case "mcptt-calling-group-id":
		err = readIdentity(&i.callingGroup, name, text)
	case "associated-group-id":
		err = readIdentity(&i.associatedGroup, name, text)
	case "functional-alias-uri":
		err = readIdentity(&i.Alias, name, text)
	case "called-functional-alias-uri":
		err = readIdentity(&i.alias, name, text)
	case "call-to-functional-alias-ind":
		err = readIndicator(&i.toAlias, name, text)
	case "request-type":
		i.requestType = text
	case elementAlertArea:
		err = readIndicator(&i.area.alert, name, text)
	case elementGroupArea:
		err = readIndicator(&i.area.group, name, text)
	case "mcptt-request-uri":
		i.requestURI = cmp.Or(i.requestURI, text)
	case "mcptt-access-token":
		i.token = strings.Clone(text)
	case "session-type":
		i.readKind(text)
	case "mc-org":
		i.Organization = keep[string](text)
	case "mcptt-client-id":
		i.client = keep[mcptt.ClientID](text)
	case elementTargetClient:
		i.targetClient = keep[mcptt.ClientID](text)
	case elementActivation:
		err = readSerial(&i.Activation, name, text)
	case elementForwarder:
		err = readIdentity(&i.Forwarder, name, text)
	case elementSeenBy:
		err = readIdentity(&i.SeenBy, name, text)
	case elementCancel:
		err = readSerial(&i.Cancel, name, text)
	case "end-to-end-security", "call-participants-criterias", "preconfigured-group-id":
		err = i.adHoc.read(name, text)
	case "broadcast-ind", "ambient-listening-type", "release-reason", elementListen:
		i.readOneWay(name, text)
	}
	if errors.Is(err, ErrEncrypted) {
		return err
	}
	d.skip(err)
	return nil
}

func (i *info) readKind(text string) {
	if i.ambientSession = strings.EqualFold(text, sessionAmbient); i.ambientSession {
		i.kind = mcptt.Private
		return
	}
	for _, kind := range []mcptt.CallKind{mcptt.Prearranged, mcptt.Chat, mcptt.AdHoc, mcptt.FirstToAnswer, mcptt.Private} {
		if strings.EqualFold(strings.ReplaceAll(text, "-", ""), strings.ReplaceAll(kind.String(), "-", "")) {
			i.kind = kind
			return
		}
	}
	i.otherKind = text
}

func readSerial[N ~uint64](serial *N, name, text string) error {
	number, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return fmt.Errorf("%w: %s is not a number", ErrMalformed, name)
	}
	*serial = N(number)
	return nil
}

func readIndicator(flag *mcptt.Flag, name, text string) error {
	value, ok := xmltree.Bool(text)
	switch {
	case !ok:
		return fmt.Errorf("%w: %s is %.20q", ErrBadIndicator, name, text)
	case *flag != mcptt.Absent && *flag != mcptt.FlagOf(value):
		return fmt.Errorf("%w: %s is given as both", ErrBadIndicator, name)
	}
	*flag = mcptt.FlagOf(value)
	return nil
}

// readIdentity keeps the first of several values.
func readIdentity[ID ~string](id *ID, name, text string) error {
	read, err := identity[ID](name, text)
	*id = cmp.Or(*id, read)
	return err
}
