package n5

import (
	"encoding/json"
	"fmt"
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

// Features of TS 29.514 5.8, whose numbers count from 1.
const (
	featureMCPTT           = 1 << (9 - 1)
	featureRequiredQoS     = 1 << (17 - 1)
	featurePatchCorrection = 1 << (28 - 1)
)

const (
	eventFailed    = "FAILED_RESOURCES_ALLOCATION"
	eventSucceeded = "SUCCESSFUL_RESOURCES_ALLOCATION"
)

// requestData is AppSessionContextReqData, or, without the fields that only a
// create has, AppSessionContextUpdateData.
type requestData struct {
	AfAppID       string                    `json:"afAppId"`
	McpttID       string                    `json:"mcpttId"`
	ResPrio       string                    `json:"resPrio"`
	MedComponents map[string]mediaComponent `json:"medComponents"`

	UeIPv4   netip.Addr    `json:"ueIpv4,omitzero"`
	UeIPv6   netip.Addr    `json:"ueIpv6,omitzero"`
	DNN      string        `json:"dnn,omitzero"`
	NotifURI string        `json:"notifUri,omitzero"`
	SuppFeat string        `json:"suppFeat,omitzero"`
	EvSubsc  *subscription `json:"evSubsc,omitzero"`
}

type mediaComponent struct {
	MedCompN     int                      `json:"medCompN"`
	MedType      string                   `json:"medType"`
	FStatus      string                   `json:"fStatus"`
	MarBwDl      string                   `json:"marBwDl"`
	MarBwUl      string                   `json:"marBwUl"`
	ResPrio      string                   `json:"resPrio"`
	QoSReference string                   `json:"qosReference,omitzero"`
	MedSubComps  map[string]*subComponent `json:"medSubComps"`
}

type subComponent struct {
	FNum   int      `json:"fNum"`
	FDescs []string `json:"fDescs"`
}

type subscription struct {
	Events   []event `json:"events"`
	NotifURI string  `json:"notifUri"`
}

type event struct {
	Event string `json:"event"`
}

// serviceData describes the media (TS 29.514 4.2.2.2, B.10.2). Floor control is a
// second flow of the audio component: it then shares the speech's QoS, and needs
// no medType APPLICATION, which Open5GS refuses.
func (c *Client) serviceData(want reserve.Reservation) requestData {
	priority := fmt.Sprintf("PRIO_%d", want.Level+1)
	bandwidth := fmt.Sprintf("%d bps", c.config.Bandwidth)
	flows := map[string]*subComponent{"1": {FNum: 1, FDescs: want.Audio.Filters()}}
	if filters := want.Floor.Filters(); filters != nil {
		flows["2"] = &subComponent{FNum: 2, FDescs: filters}
	}
	return requestData{
		AfAppID: reserve.Service, McpttID: want.Namespace, ResPrio: priority,
		MedComponents: map[string]mediaComponent{"1": {
			MedCompN: 1, MedType: "AUDIO", FStatus: "ENABLED", MarBwDl: bandwidth, MarBwUl: bandwidth,
			ResPrio: priority, QoSReference: c.config.QoSReferences[want.Type], MedSubComps: flows,
		}},
	}
}

func (c *Client) createBody(want reserve.Reservation, secret string) (json.RawMessage, error) {
	data := c.serviceData(want)
	if want.UE.Is4() {
		data.UeIPv4 = want.UE
	} else {
		data.UeIPv6 = want.UE
	}
	features := featureMCPTT | featurePatchCorrection
	if c.config.QoSReferences[want.Type] != "" {
		features |= featureRequiredQoS
	}
	data.DNN, data.SuppFeat = c.config.DNN, fmt.Sprintf("%X", features)
	data.EvSubsc = c.subscription(secret)
	data.NotifURI = data.EvSubsc.NotifURI
	return wrap(data)
}

// subscription includes success, because its notification names the session, even
// one whose 201 never arrived.
func (c *Client) subscription(secret string) *subscription {
	return &subscription{Events: []event{{eventFailed}, {eventSucceeded}}, NotifURI: c.config.NotifyURL + "/" + secret}
}

// updateBody is a merge patch that holds the whole state, so that it can be
// repeated, and has the medComponents that Open5GS requires (TS 29.514 4.2.3.2).
func (c *Client) updateBody(want reserve.Reservation, hadFloor bool, events *subscription) (json.RawMessage, error) {
	data := c.serviceData(want)
	data.EvSubsc = events
	if flows := data.MedComponents["1"].MedSubComps; hadFloor && flows["2"] == nil {
		flows["2"] = nil // null removes it
	}
	return wrap(data)
}

func wrap(data requestData) (json.RawMessage, error) {
	return json.Marshal(map[string]requestData{"ascReqData": data})
}
