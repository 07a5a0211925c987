package testpcf

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

const sessionsPath = "/npcf-policyauthorization/v1/app-sessions"

// PCF serves Npcf_PolicyAuthorization. It checks every body against 3GPP's
// schemas, allows no unknown key, and has the habits of Open5GS 2.8: HTTP/2 with
// prior knowledge only, a User-Agent, medComponents in a PATCH too, and no medType
// APPLICATION.
type PCF struct {
	script
	// URL is the API root.
	URL string

	t         testing.TB
	config    PCFConfig
	schemas   schemas
	client    *http.Client
	notifying sync.WaitGroup

	mu       sync.Mutex
	lastID   int
	sessions map[int]object // ascReqData
}

// PCFConfig chooses what TS 29.514 leaves to a PCF.
type PCFConfig struct {
	// SeeOther answers 303 to a create that equals an existing session.
	SeeOther bool
	// ReportSuccess notifies the allocation of each new session, if subscribed to.
	ReportSuccess bool
}

// StartPCF serves until the test ends.
func StartPCF(t testing.TB, config PCFConfig) *PCF {
	t.Helper()
	schemas, err := loadSchemas(testenv.Shared(t, "schemas", "n5-schemas.json"))
	if err != nil {
		t.Fatal(err)
	}
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	p := &PCF{
		script: script{done: make(chan struct{})}, t: t, config: config, schemas: schemas, sessions: map[int]object{},
		client: &http.Client{Transport: &http.Transport{Protocols: &protocols}, Timeout: time.Minute},
	}
	mux := http.NewServeMux()
	mux.Handle("POST "+sessionsPath, p.operation("create", "AppSessionContext", "application/json", p.create))
	mux.Handle("PATCH "+sessionsPath+"/{id}", p.operation("update", "AppSessionContextUpdateDataPatch", "application/merge-patch+json", p.update))
	mux.Handle("POST "+sessionsPath+"/{id}/delete", p.operation("delete", "", "", p.delete))
	server := httptest.NewUnstartedServer(mux)
	server.Config.Protocols = &protocols
	p.URL = "http://" + server.Listener.Addr().String()
	server.Start()
	t.Cleanup(func() {
		close(p.done)
		server.Close()
		p.notifying.Wait()
		p.client.CloseIdleConnections()
	})
	return p
}

// operation carries out a request under p.mu. It returns the status, and the
// session that the Location names, if any.
type operation func(id int, body object) (status, location int)

func (p *PCF) operation(name, schema, contentType string, do operation) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		text, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		body, err := p.check(r.Header, text, schema, contentType)
		if err != nil {
			p.t.Errorf("the PCF refuses a %s: %v\n%s", name, err, text)
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		fault := p.arrive(name)
		status, location := fault.Refuse, 0
		if status == 0 {
			id, _ := strconv.Atoi(r.PathValue("id"))
			p.mu.Lock()
			status, location = do(id, body)
			p.mu.Unlock()
		}
		if fault.LoseAnswer {
			panic(http.ErrAbortHandler)
		}
		if location != 0 {
			w.Header().Set("Location", p.uri(location))
		}
		if fault.RetryAfter != 0 {
			w.Header().Set("Retry-After", strconv.Itoa(fault.RetryAfter))
		}
		w.WriteHeader(status)
		if status == http.StatusCreated {
			_, _ = w.Write(text)
		}
	}
}

func (p *PCF) check(header http.Header, text []byte, schema, contentType string) (object, error) {
	switch agent := header.Get("User-Agent"); {
	case agent != "AF" && !strings.HasPrefix(agent, "AF-"):
		return nil, fmt.Errorf("the User-Agent %q does not name an AF", agent)
	case header.Get("Content-Type") != contentType:
		return nil, fmt.Errorf("the Content-Type is not %q", contentType)
	case schema == "" && len(text) > 0:
		return nil, errors.New("it has a body")
	case schema == "":
		return nil, nil
	}
	body, err := p.schemas.parse(schema, text)
	if err != nil {
		return nil, err
	}
	return body, checkOpen5GS(body)
}

func (p *PCF) uri(id int) string { return fmt.Sprintf("%s%s/%d", p.URL, sessionsPath, id) }

func (p *PCF) create(_ int, body object) (status, location int) {
	data := member(body, "ascReqData")
	for id, existing := range p.sessions {
		if p.config.SeeOther && reflect.DeepEqual(existing, data) {
			return http.StatusSeeOther, id
		}
	}
	p.lastID++
	p.sessions[p.lastID] = data
	if send := p.event(p.lastID, "SUCCESSFUL_RESOURCES_ALLOCATION"); p.config.ReportSuccess {
		p.notifying.Go(func() { _ = send() }) // the AF may have gone
	}
	return http.StatusCreated, p.lastID
}

func (p *PCF) update(id int, body object) (status, location int) {
	if p.sessions[id] == nil {
		return http.StatusNotFound, 0
	}
	merge(p.sessions[id], member(body, "ascReqData"))
	return http.StatusNoContent, 0
}

func (p *PCF) delete(id int, _ object) (status, location int) {
	if p.sessions[id] == nil {
		return http.StatusNotFound, 0
	}
	delete(p.sessions, id)
	return http.StatusNoContent, 0
}

// event prepares a notification, which is sent only if it was subscribed to.
func (p *PCF) event(id int, name string) func() error {
	subscription := member(p.sessions[id], "evSubsc")
	events, _ := subscription["events"].([]any)
	if !slices.ContainsFunc(events, func(e any) bool { return e.(object)["event"] == name }) {
		return func() error { return fmt.Errorf("%s was not subscribed to", name) }
	}
	return p.notification(fmt.Sprint(subscription["notifUri"], "/notify"), "EventsNotification",
		object{"evSubsUri": p.uri(id) + "/events-subscription", "evNotifs": []object{{"event": name}}})
}

func (p *PCF) notification(target, schema string, body object) func() error {
	return func() error {
		text, err := json.Marshal(body)
		if err == nil {
			_, err = p.schemas.parse(schema, text)
		}
		if err != nil {
			return err
		}
		response, err := p.client.Post(target, "application/json", bytes.NewReader(text))
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusNoContent {
			return fmt.Errorf("the AF answered %s", response.Status)
		}
		return nil
	}
}

func (p *PCF) notifyAll(prepare func(id int) func() error) (err error) {
	var sends []func() error
	p.mu.Lock()
	for id := range p.sessions {
		sends = append(sends, prepare(id))
	}
	p.mu.Unlock()
	for _, send := range sends {
		err = errors.Join(err, send())
	}
	return err
}

// FailAllocation tells the AF that the resources of each session have failed.
func (p *PCF) FailAllocation() error {
	return p.notifyAll(func(id int) func() error { return p.event(id, "FAILED_RESOURCES_ALLOCATION") })
}

// Terminate asks the AF to delete each session.
func (p *PCF) Terminate() error {
	return p.notifyAll(func(id int) func() error {
		return p.notification(fmt.Sprint(p.sessions[id]["notifUri"], "/terminate"), "TerminationInfo",
			object{"resUri": p.uri(id), "termCause": "ALL_SDF_DEACTIVATION"})
	})
}

// Restart forgets every session.
func (p *PCF) Restart() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.sessions)
}

// Contexts returns the ascReqData of each session as JSON, oldest first.
func (p *PCF) Contexts() (contexts []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(p.sessions)) {
		text, _ := json.Marshal(p.sessions[id]) // it was parsed from JSON
		contexts = append(contexts, string(text))
	}
	return contexts
}

// Reservations returns the sessions, oldest first.
func (p *PCF) Reservations() (reservations []Reservation) {
	for _, text := range p.Contexts() {
		var data struct {
			UeIpv4, UeIpv6   netip.Addr
			McpttID, ResPrio string
			MedComponents    map[int]struct {
				MedSubComps map[int]struct{ FDescs []string }
			}
		}
		if err := json.Unmarshal([]byte(text), &data); err != nil {
			p.t.Error(err)
		}
		level, _ := strconv.Atoi(strings.TrimPrefix(data.ResPrio, "PRIO_"))
		r := Reservation{
			UE:       cmp.Or(data.UeIpv4, data.UeIpv6),
			Priority: mcptt.ResourcePriority(fmt.Sprintf("%s.%d", data.McpttID, level-1)), // TS 29.514 B.10.2
		}
		flows := data.MedComponents[1].MedSubComps
		for _, number := range slices.Sorted(maps.Keys(flows)) {
			r.Filters = append(r.Filters, flows[number].FDescs...)
		}
		reservations = append(reservations, r)
	}
	return reservations
}
