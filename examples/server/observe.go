package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcptt-go/sdk/mcptt/control/audit"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// monitor turns the server's events into metrics and health, and keeps the audit log.
type monitor struct {
	*wiring
	auditLog *audit.Log
	add      promauto.Factory
	// failing holds, by name, the cause of each plug-in that has failed and not yet recovered.
	failing sync.Map

	transitions, refusals, failures *prometheus.CounterVec
	up                              *prometheus.GaugeVec
	dropped                         prometheus.Counter
}

func (w *wiring) observe(context.Context) error {
	w.audit = cmp.Or(w.audit, filepath.Join(w.data, "audit.jsonl"))
	m := &monitor{wiring: w}
	var err error
	m.auditLog, err = audit.Open(audit.Config{
		Path: w.audit, Bookmark: filepath.Join(w.data, "audit.bookmark"), OnStatus: func(err error) { m.report("audit", err) },
	})
	if err != nil {
		return fmt.Errorf("-audit: %w", err)
	}
	w.onStop(m.auditLog.Close)
	registry := m.newMetrics()
	w.monitor, w.config.Observer = m, m.take
	if w.http == "" {
		return nil
	}

	listener, err := net.Listen("tcp", w.http)
	if err != nil {
		return fmt.Errorf("-http: %w", err)
	}
	w.httpAddr = listener.Addr().(*net.TCPAddr).AddrPort()
	mux := http.NewServeMux()
	mux.HandleFunc("/xcap/", w.document)
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", m.health)
	mux.HandleFunc("GET /readyz", m.readiness)
	mux.HandleFunc("GET /audit", w.controlRoom)
	mux.HandleFunc("/api/", w.controlRoom)
	web := &http.Server{Handler: mux, ReadHeaderTimeout: 5 * time.Second, IdleTimeout: time.Minute}
	go func() { _ = web.Serve(listener) }() // It ends with Close.
	w.onStop(web.Close)
	w.log.Info("health and metrics", "url", "http://"+listener.Addr().String())
	return nil
}

func (m *monitor) newMetrics() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.add = promauto.With(prometheus.WrapRegistererWithPrefix("mcptt_", registry))
	add, gauge := m.add, m.gauge
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	counter := func(name, help string, read func() uint64) {
		add.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
	}
	m.transitions = counters("transitions_total", "Alerts and group states that began, moved or ended.", "event", "state")
	m.refusals = counters("refusals_total", "Requests that were turned down.", "status")
	m.failures = counters("plugin_failures_total", "Calls to a plug-in that failed or overran the budget.", "plugin")
	m.dropped = counters("events_dropped_total", "Events that the observer was too slow for.").WithLabelValues()
	m.up = add.NewGaugeVec(prometheus.GaugeOpts{Name: "plugin_up", Help: "0 from a plug-in's failure until it recovers."}, []string{"plugin"})
	gauge("media_sessions", "Calls that hold media ports.", func() int { return m.relay.Stats().Sessions })
	gauge("sip_sessions", "Call legs and subscriptions.", func() int { return m.transport.Stats().Sessions })
	gauge("sip_incoming_requests", "Received requests that wait for an answer.", func() int { return m.transport.Stats().Incoming })
	gauge("sip_outgoing_requests", "Sent requests that wait for an answer.", func() int { return m.transport.Stats().Outgoing })
	counter("sip_retransmissions_total", "SIP messages that were sent again.", func() uint64 { return m.transport.Stats().Retransmissions })
	counter("sip_over_limit_total", "Requests refused by a limit of the transport.", func() uint64 { return m.transport.Stats().OverLimit })
	counter("media_unsent_total", "Media packets that the system refused.", func() uint64 { return m.relay.Stats().Unsent })
	return registry
}

func (m *monitor) gauge(name, help string, read func() int) {
	m.add.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
}

func (m *monitor) take(event server.Event) {
	switch event := event.(type) {
	case *server.Transition:
		state := ""
		if event.Alert.User == "" {
			state = event.Type.String()
		}
		m.transitions.WithLabelValues(event.Kind.String(), state).Inc()
	case *server.Refusal:
		m.refusals.WithLabelValues(strconv.Itoa(int(event.Status))).Inc()
	case *server.PlugInStatus:
		m.setStatus(event.PlugIn.String(), event.Err)
	case *server.Overflow:
		m.dropped.Add(float64(event.Dropped))
	}
}

// followFeed comes after the start, and so catches up before the server is stopped.
func (w *wiring) followFeed(context.Context) error {
	w.monitor.auditLog.Follow(w.server)
	w.onStop(func() error {
		w.monitor.catchUp(context.Background())
		return nil
	})
	return nil
}

func (m *monitor) catchUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_ = m.auditLog.CatchUp(ctx) // It reports its failures, and the feed keeps what it lacks.
}

// count takes a failure in an adapter's background, of whose end nothing will be heard.
func (m *monitor) count(plugIn string, err error) {
	m.failures.WithLabelValues(plugIn).Inc()
	m.log.Warn("plug-in failed", "plugin", plugIn, "error", err)
}

// report takes the state of something that the server does not report on, and logs each change.
func (m *monitor) report(plugIn string, err error) {
	switch cause, failing := m.failing.Load(plugIn); {
	case err != nil && cause != oneLine(err):
		m.log.Error("plug-in failed", "plugin", plugIn, "error", err)
	case err == nil && failing:
		m.log.Info("plug-in recovered", "plugin", plugIn)
	}
	m.setStatus(plugIn, err)
}

func (m *monitor) setStatus(plugIn string, err error) {
	if err == nil {
		m.failing.Delete(plugIn)
		m.up.WithLabelValues(plugIn).Set(1)
		return
	}
	m.failing.Store(plugIn, oneLine(err))
	m.up.WithLabelValues(plugIn).Set(0)
	m.failures.WithLabelValues(plugIn).Inc()
}

// health is 200 even when a plug-in fails: the server goes on without it, and a
// restart would lose what it could not store.
func (m *monitor) health(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprint(w, cmp.Or(m.degradation(), "ok\n"))
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }

// degradation names what is failing on one line, and gives each cause on another. It is empty
// when all is well.
func (m *monitor) degradation() string {
	var names, causes []string
	for plugIn, cause := range m.failing.Range {
		names, causes = append(names, fmt.Sprint(plugIn)), append(causes, fmt.Sprintln(fmt.Sprint(plugIn, ":"), cause))
	}
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	slices.Sort(causes)
	return "degraded: " + strings.Join(names, " ") + "\n" + strings.Join(causes, "")
}

func (m *monitor) readiness(w http.ResponseWriter, _ *http.Request) {
	if !m.ready.Load() {
		http.Error(w, "starting or stopping", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprint(w, "ready\n", m.degradation())
}

func (m *monitor) serveAudit(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	m.catchUp(r.Context())
	http.ServeFile(w, r, m.audit)
}
