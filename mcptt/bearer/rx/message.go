package rx

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

const (
	application = 16777236 // Rx
	vendor3GPP  = 10415
	vendorETSI  = 13019
)

// AVP codes of TS 29.214 5.3 and 5.4.
const (
	codeReservationPriority = 458
	codeAbortCause          = 500
	codeApplicationID       = 504
	codeFlowDescription     = 507
	codeFlowNumber          = 509
	codeFlowStatus          = 511
	codeSpecificAction      = 513
	codeBandwidthDL         = 515
	codeBandwidthUL         = 516
	codeMediaComponent      = 517
	codeComponentNumber     = 518
	codeSubComponent        = 519
	codeMediaType           = 520
	codeRequestType         = 533
	codeMCPTTIdentifier     = 547
	codeSupportedFeatures   = 628
	codeFeatureListID       = 629
	codeFeatureList         = 630
)

const (
	mediaAudio datatype.Enumerated = 0

	flowEnabled datatype.Enumerated = 2
	flowRemoved datatype.Enumerated = 4

	initialRequest datatype.Enumerated = 0
	updateRequest  datatype.Enumerated = 1

	actionReleaseOfBearer  datatype.Enumerated = 4
	actionFailedAllocation datatype.Enumerated = 9

	terminationLogout   datatype.Enumerated = 1 // RFC 6733 8.15
	disconnectRebooting datatype.Enumerated = 0 // RFC 6733 5.4.3

	// features are Rel8, Rel9, Rel10 and MCPTT (TS 29.214 5.4.1).
	features datatype.Unsigned32 = 1<<0 | 1<<1 | 1<<4 | 1<<17
)

func base(code uint32, value datatype.Type) *diam.AVP { return diam.NewAVP(code, avp.Mbit, 0, value) }

func mandatory(code uint32, value datatype.Type) *diam.AVP {
	return diam.NewAVP(code, avp.Mbit|avp.Vbit, vendor3GPP, value)
}

func optional(code uint32, value datatype.Type) *diam.AVP {
	return diam.NewAVP(code, avp.Vbit, vendor3GPP, value)
}

func group(members ...*diam.AVP) *diam.GroupedAVP { return &diam.GroupedAVP{AVP: members} }

func add(m *diam.Message, avps ...*diam.AVP) *diam.Message {
	for _, a := range avps {
		m.AddAVP(a)
	}
	return m
}

func (c *Config) origin() []*diam.AVP {
	return []*diam.AVP{
		base(avp.OriginHost, datatype.DiameterIdentity(c.OriginHost)),
		base(avp.OriginRealm, datatype.DiameterIdentity(c.OriginRealm)),
	}
}

// peerRequest begins a request of the base protocol.
func (c *Config) peerRequest(command uint32) *diam.Message {
	return add(diam.NewRequest(command, 0, dict.Default), c.origin()...)
}

// capabilities is the CER (TS 29.214 5.2).
func (c *Config) capabilities(local net.Addr) *diam.Message {
	address, err := netip.ParseAddrPort(local.String())
	if err != nil { // a transport without one address
		address = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	return add(c.peerRequest(diam.CapabilitiesExchange),
		base(avp.HostIPAddress, datatype.Address(net.IP(address.Addr().AsSlice()))),
		base(avp.VendorID, datatype.Unsigned32(0)),
		diam.NewAVP(avp.ProductName, 0, 0, datatype.UTF8String("mcptt-go")),
		base(avp.SupportedVendorID, datatype.Unsigned32(vendor3GPP)),
		base(avp.SupportedVendorID, datatype.Unsigned32(vendorETSI)),
		base(avp.VendorSpecificApplicationID, group(
			base(avp.VendorID, datatype.Unsigned32(vendor3GPP)),
			base(avp.AuthApplicationID, datatype.Unsigned32(application)))))
}

// request begins a request of the session. It goes to the PCRF that holds the
// session, once that is known.
func (s *session) request(command uint32, realm datatype.DiameterIdentity) *diam.Message {
	m := diam.NewMessage(command, diam.RequestFlag|diam.ProxiableFlag, application, 0, 0, dict.Default)
	add(m, base(avp.SessionID, datatype.UTF8String(s.id)), base(avp.AuthApplicationID, datatype.Unsigned32(application)))
	add(m, s.client.config.origin()...)
	add(m, base(avp.DestinationRealm, realm))
	if host := cmp.Or(s.holder, datatype.DiameterIdentity(s.client.config.DestinationHost)); host != "" {
		add(m, base(avp.DestinationHost, host))
	}
	return m
}

// serviceInformation is the body of an AAR (TS 29.214 5.6.1, A.13.2). It holds the
// whole state, so that it can be repeated. Floor control is a second flow of the
// audio component, and so shares the speech's QoS.
func (s *session) serviceInformation(want reserve.Reservation) []*diam.AVP {
	config := &s.client.config
	// The vendor is ETSI (TS 29.214 5.4), though go-diameter's dictionary says 3GPP.
	priority := diam.NewAVP(codeReservationPriority, avp.Vbit, vendorETSI, datatype.Enumerated(want.Level))
	component := []*diam.AVP{mandatory(codeComponentNumber, datatype.Unsigned32(1)), subComponent(1, want.Audio)}
	if s.hadFloor {
		component = append(component, subComponent(2, want.Floor))
	}
	component = append(component,
		mandatory(codeMediaType, mediaAudio),
		mandatory(codeBandwidthUL, datatype.Unsigned32(config.Bandwidth)),
		mandatory(codeBandwidthDL, datatype.Unsigned32(config.Bandwidth)),
		mandatory(codeFlowStatus, flowEnabled),
		priority)
	avps := []*diam.AVP{
		mandatory(codeApplicationID, datatype.OctetString(reserve.Service)),
		mandatory(codeMediaComponent, group(component...)),
		priority,
		framedAddress(want.UE),
		optional(codeMCPTTIdentifier, datatype.OctetString(want.Namespace)),
	}
	if config.APN != "" {
		avps = append(avps, base(avp.CalledStationID, datatype.UTF8String(config.APN)))
	}
	if s.established {
		return append(avps, optional(codeRequestType, updateRequest))
	}
	return append(avps,
		optional(codeRequestType, initialRequest),
		mandatory(codeSpecificAction, actionReleaseOfBearer),
		mandatory(codeSpecificAction, actionFailedAllocation),
		optional(codeSupportedFeatures, group(
			base(avp.VendorID, datatype.Unsigned32(vendor3GPP)),
			optional(codeFeatureListID, datatype.Unsigned32(1)),
			optional(codeFeatureList, features))))
}

func subComponent(number datatype.Unsigned32, flow reserve.Flow) *diam.AVP {
	members, status := []*diam.AVP{mandatory(codeFlowNumber, number)}, flowRemoved
	for _, filter := range flow.Filters() {
		members, status = append(members, mandatory(codeFlowDescription, datatype.IPFilterRule(filter))), flowEnabled
	}
	return mandatory(codeSubComponent, group(append(members, mandatory(codeFlowStatus, status))...))
}

func framedAddress(ue netip.Addr) *diam.AVP {
	if ue.Is4() {
		return base(avp.FramedIPAddress, datatype.OctetString(ue.AsSlice()))
	}
	return base(avp.FramedIPv6Prefix, datatype.OctetString(append([]byte{0, 128}, ue.AsSlice()...)))
}

// answerTo follows RFC 6733 6.2.
func (c *Config) answerTo(request *diam.Message, result resultCode) *diam.Message {
	header := *request.Header
	header.MessageLength = diam.HeaderLength
	header.CommandFlags &= diam.ProxiableFlag
	if result/1000 == 3 {
		header.CommandFlags |= diam.ErrorFlag
	}
	m := &diam.Message{Header: &header}
	if id, ok := first[datatype.UTF8String](request.AVP, avp.SessionID, 0); ok {
		add(m, base(avp.SessionID, id))
	}
	add(m, base(avp.ResultCode, datatype.Unsigned32(result)))
	add(m, c.origin()...)
	for _, proxy := range all[*diam.GroupedAVP](request.AVP, avp.ProxyInfo, 0) {
		add(m, base(avp.ProxyInfo, proxy))
	}
	return m
}

// resultCode is a Result-Code or an Experimental-Result-Code; zero is neither.
type resultCode uint32

func resultOf(answer *diam.Message) resultCode {
	code, ok := first[datatype.Unsigned32](answer.AVP, avp.ResultCode, 0)
	if experimental, found := first[*diam.GroupedAVP](answer.AVP, avp.ExperimentalResult, 0); !ok && found {
		code, _ = first[datatype.Unsigned32](experimental.AVP, avp.ExperimentalResultCode, 0)
	}
	return resultCode(code)
}

func (r resultCode) succeeded() bool { return r/1000 == 2 }

func (r resultCode) refusal(command string) error {
	return fmt.Errorf("%w: %s: result %d", bearer.ErrRefused, command, r)
}

// all returns the values of an AVP, leaving out any that did not decode.
func all[T datatype.Type](avps []*diam.AVP, code, vendor uint32) (values []T) {
	for _, a := range avps {
		if value, ok := a.Data.(T); ok && a.Code == code && a.VendorID == vendor {
			values = append(values, value)
		}
	}
	return values
}

func first[T datatype.Type](avps []*diam.AVP, code, vendor uint32) (value T, ok bool) {
	if values := all[T](avps, code, vendor); len(values) > 0 {
		return values[0], true
	}
	return value, false
}
