package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A scale sets the size of a run.
type scale struct {
	limit int           // entries; the large rows go to 100 or 200 times as many
	calls int           // a turn ends after this many timed calls,
	turn  time.Duration // or after this long, which spans several garbage collections
	types int           // of values, that the row compile adds to the first
}

var (
	fullScale  = scale{limit: 10_000, calls: 1 << 20, turn: 100 * time.Millisecond, types: 4}
	quickScale = scale{limit: 100, calls: 1 << 12, turn: time.Millisecond, types: 1}
)

type options struct {
	scale        scale
	quick        bool
	rounds       int
	rows, caches regexp.Regexp
	traces       []string
	limits       string
	docs         string
	cpuProfile   string
}

func (o *options) partial() bool    { return o.rows.String() != "" || o.caches.String() != "" }
func (o *options) largeRounds() int { return (o.rounds + 4) / 5 }
func (o *options) traceRounds() int { return min(o.rounds, 3) }

// errUsage reports a command line that package flag has already explained.
var errUsage = errors.New("bad command line")

func parseOptions(args []string, log io.Writer) (*options, error) {
	var names []string
	for _, c := range contenders {
		names = append(names, c.name)
	}
	o, all := &options{scale: fullScale}, regexp.MustCompile("")
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(log)
	flags.Usage = func() {
		say(log, "usage: go run . [flags] [trace files]")
		flags.PrintDefaults()
	}
	flags.BoolVar(&o.quick, "quick", false, "check in seconds that every row works: small caches, one round, no files written")
	flags.IntVar(&o.rounds, "rounds", 15, "rounds of timings; growth, stale, pauses and compile get a fifth as many, and hit ratios at most 3")
	flags.TextVar(&o.rows, "rows", all, "run only the rows that match `regexp`; -quick shows their names")
	flags.TextVar(&o.caches, "caches", all, "run only the caches that match `regexp`: "+strings.Join(names, ", "))
	flags.StringVar(&o.limits, "limits", "", "replay traces at the limits in `list`, such as 1000,5000 or 64MiB\n(default: fixed for the public traces, else 1%, 5% and 25% of the keys or their bytes)")
	flags.StringVar(&o.docs, "docs", "", "update the tables in `dir`/"+pageName+" and the charts in dir/img, in place of writing to "+outDir)
	flags.StringVar(&o.cpuProfile, "cpuprofile", "", "write a CPU profile to `file`; the timed calls have the tag part=timed")
	if err := flags.Parse(args); err != nil {
		return nil, errors.Join(errUsage, err)
	}
	o.traces = flags.Args()
	switch late := slices.IndexFunc(o.traces, func(arg string) bool { return strings.HasPrefix(arg, "-") }); {
	case late >= 0:
		return nil, fmt.Errorf("%s: flags must come before the trace files", o.traces[late])
	case o.rounds < 1:
		return nil, fmt.Errorf("-rounds %d: want at least 1", o.rounds)
	case !slices.ContainsFunc(names, o.caches.MatchString):
		return nil, fmt.Errorf("-caches %q matches none of %s", &o.caches, strings.Join(names, ", "))
	case o.docs != "" && (o.quick || o.partial()):
		return nil, fmt.Errorf("-docs %s needs a full run, without -quick, -rows or -caches", o.docs)
	case o.quick:
		o.scale, o.rounds = quickScale, 1
	}
	return o, nil
}
