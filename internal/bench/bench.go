//go:build linux

package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// patience bounds each wait for something that must happen.
const patience = 30 * time.Second

// bench is the run of one row.
type bench struct {
	out io.Writer
	// quick is set in a tiny run too. Neither has the loads that the targets are for.
	quick, tiny bool
	profiles    string
	soak        time.Duration
	members     int
	// released has the rows measure the last release's server, whose program is then in program.
	released bool
	program  string

	row      string
	folder   string
	cleanups []func()
}

// failure ends a row that cannot be measured. A missed target is no failure.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func failf(format string, args ...any) { check(fmt.Errorf(format, args...)) }

func attempt(work func()) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			failed, expected := cause.(failure)
			if !expected {
				panic(cause)
			}
			err = failed.error
		}
	}()
	work()
	return nil
}

func (b *bench) measure(r row) error {
	b.row = r.name
	return attempt(func() {
		b.scope(func() {
			b.folder = must(os.MkdirTemp("", "mcptt-bench-"))
			b.atEnd(func() { _ = os.RemoveAll(b.folder) })
			if b.released {
				b.program = b.buildRelease()
			}
			r.run(b)
		})
	})
}

// scope runs work, and then ends the processes and sockets that it made.
func (b *bench) scope(work func()) {
	outer := len(b.cleanups)
	defer func() {
		for _, cleanup := range slices.Backward(b.cleanups[outer:]) {
			cleanup()
		}
		b.cleanups = b.cleanups[:outer]
	}()
	work()
}

func (b *bench) atEnd(cleanup func()) { b.cleanups = append(b.cleanups, cleanup) }

// quickShare is what a quick run divides each size and each time by.
const quickShare = 10

// sized returns a size, a count or a time for the kind of run. A quick run takes a share of
// the full one, but no less than the tiny one.
func sized[T int | time.Duration | []int](b *bench, full, tiny T) T {
	switch {
	case b.tiny:
		return tiny
	case !b.quick:
		return full
	}
	var share any
	switch full := any(full).(type) {
	case int:
		share = max(full/quickShare, any(tiny).(int))
	case time.Duration:
		share = max(full/quickShare, any(tiny).(time.Duration))
	case []int:
		var sizes []int
		for _, size := range full {
			sizes = append(sizes, max(size/quickShare, any(tiny).([]int)[0]))
		}
		share = sizes
	}
	return share.(T)
}

// unshared is [sized] for what a quick run must keep, or its figure would mean nothing.
func unshared(b *bench, full, tiny int) int {
	if b.tiny {
		return tiny
	}
	return full
}

// note prints a figure that has no target.
func (b *bench) note(format string, args ...any) { b.print("", format, args...) }

// judge prints a figure, and whether it meets its target.
func (b *bench) judge(met bool, format string, args ...any) {
	switch {
	case b.quick:
		b.print("-", format, args...)
	case met:
		b.print("met", format, args...)
	default:
		b.print("MISSED", format, args...)
	}
}

// judgeAtMost and judgeAtLeast print a figure, its ratio to the baseline, and the target.
func (b *bench) judgeAtMost(ratio, target float64, format string, args ...any) {
	b.judge(ratio <= target, "%s: ratio %.2f (target at most %.2f)", fmt.Sprintf(format, args...), ratio, target)
}

func (b *bench) judgeAtLeast(ratio, target float64, format string, args ...any) {
	b.judge(ratio >= target, "%s: ratio %.2f (target at least %.2f)", fmt.Sprintf(format, args...), ratio, target)
}

func (b *bench) print(verdict, format string, args ...any) {
	fmt.Fprintf(b.out, "%-10s%-7s%s\n", b.row, verdict, fmt.Sprintf(format, args...))
}

// crew runs goroutines, and keeps the first failure among them.
type crew struct {
	running sync.WaitGroup
	failed  atomic.Pointer[error]
}

func (c *crew) start(work func()) {
	c.running.Go(func() {
		if err := attempt(work); err != nil {
			c.failed.CompareAndSwap(nil, &err)
		}
	})
}

func (c *crew) wait() {
	if c.running.Wait(); c.failed.Load() != nil {
		check(*c.failed.Load())
	}
}

// each works on all items, a number of them at once.
func each[T any](items []T, atOnce int, work func(T)) {
	var workers crew
	var next atomic.Int64
	for range min(atOnce, len(items)) {
		workers.start(func() {
			for i := next.Add(1) - 1; i < int64(len(items)) && workers.failed.Load() == nil; i = next.Add(1) - 1 {
				work(items[i])
			}
		})
	}
	workers.wait()
}

// pace is open-loop load: step i is due at i times the interval, whatever became of
// the steps before it. It returns how long all of them took.
func pace(steps int, interval time.Duration, step func(i int)) time.Duration {
	start := time.Now()
	for i := range steps {
		// The runtime's timers are too coarse for this.
		if early := time.Until(start.Add(time.Duration(i) * interval)); early > 0 {
			pause := unix.NsecToTimespec(int64(max(early, 200*time.Microsecond)))
			_ = unix.Nanosleep(&pause, nil) // an interrupted sleep only makes the step early
		}
		step(i)
	}
	return time.Since(start)
}

func await(what string, happened func() bool) {
	for deadline := time.Now().Add(patience); !happened(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			failf("waited %v for %s", patience, what)
		}
	}
}

// percentile is by nearest rank.
func percentile(samples []time.Duration, percent float64) time.Duration {
	if len(samples) == 0 {
		failf("there are no samples")
	}
	return slices.Sorted(slices.Values(samples))[int(math.Ceil(percent/100*float64(len(samples))))-1]
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
func mebibytes(size int64) float64   { return float64(size) / (1 << 20) }
