package main

import (
	"context"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt-go/sdk/mcptt/control/recording"
)

func (w *wiring) record(context.Context) (err error) {
	if w.recordFolder == "" {
		return nil
	}
	w.recorder, err = recording.Open(recording.Config{
		Dir: w.recordFolder, Retention: w.recordFor, OnFailure: func(err error) { w.monitor.count("recorder", err) },
	})
	if err != nil {
		return fmt.Errorf("-record: %w", err)
	}
	w.onStop(w.recorder.Close)
	w.config.Tap = w.recorder
	w.log.Info("recording speech", "folder", w.recordFolder, "retention", w.recordFor)
	return nil
}

func (w *wiring) countUnrecorded(context.Context) error {
	about := prometheus.CounterOpts{Name: "unrecorded_packets_total", Help: "Packets of speech that were relayed, but lost to -record."}
	w.monitor.add.NewCounterFunc(about, func() float64 { return float64(w.server.TapDropped()) })
	return nil
}
