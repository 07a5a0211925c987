//go:build linux

package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"
)

type row struct {
	name string
	run  func(*bench)
}

var rows = []row{
	{"floor", floorRow}, {"relay", relayRow}, {"srtp", srtpRow}, {"private", privateRow}, {"alert", alertRow}, {"call", callRow}, {"bigcall", bigCallRow},
	{"mass", massRow}, {"faulty", faultyRow},
	{"late", lateRow}, {"overload", overloadRow}, {"attached", attachedRow}, {"flood", floodRow}, {"deaf", deafRow}, {"idle", idleRow}, {"restart", restartRow}, {"soak", soakRow},
	{"protected", protectedRow}, {"sakke", sakkeRow}, {"storm", stormRow}, {"cluster", clusterRow}, {"preest", preestRow},
	{"roip", roipRow}, {"areas", areasRow},
}

func main() {
	serveIfChild()
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) error {
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	settings := bench{out: out}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	chosen := flags.String("rows", strings.Join(names, ","), "the rows to measure")
	flags.BoolVar(&settings.quick, "quick", false, "measure every row in two minutes, with smaller loads and no verdicts")
	flags.BoolVar(&settings.tiny, "tiny", false, "use tiny sizes: it shows that the rows work, and measures nothing")
	flags.BoolVar(&settings.released, "release", false, "measure the server of the last release, with today's load")
	flags.StringVar(&settings.profiles, "profile", "", "write the server's CPU and heap profiles to this `folder`")
	flags.IntVar(&settings.members, "members", 0, "the size of the group in the mass and faulty rows, in place of their own")
	flags.DurationVar(&settings.soak, "soak", time.Minute, "how long the soak row churns")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return fmt.Errorf("unexpected %q: choose rows with -rows", flags.Arg(0))
	}
	if settings.members < 0 || settings.members == 1 {
		return errors.New("-members must be 2 or more")
	}
	settings.quick = settings.quick || settings.tiny
	var selected []row
	for name := range strings.SplitSeq(*chosen, ",") {
		at := slices.Index(names, strings.TrimSpace(name))
		if at < 0 {
			return fmt.Errorf("there is no row %q: the rows are %s", name, strings.Join(names, ", "))
		}
		selected = append(selected, rows[at])
	}
	var failures error
	for _, r := range selected {
		b := settings
		if err := b.measure(r); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", r.name, err))
		}
	}
	return failures
}
