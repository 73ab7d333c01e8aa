package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/lrumap/lrumap"
)

const usage = `Usage: apicache [flags] [URL ...]

Sends the same requests without a cache and with one, and compares the two.
With no URL it loads a slow API of its own. Given URLs, it requests each of
them three times in each pass.

  -budget size       bytes the cache may hold: 65536, 64KiB, 8MiB (default 1MiB)
  -max-age duration  how long a response is kept: 500ms, 30s, 5m
                     (default 1h with -snapshot, so that the next run finds them
                     fresh; else 1m, or 400ms with no URL, so that some go stale)
  -refresh duration  the age past which a hit fetches its response again, in the
                     background; below the max age (default never)
  -snapshot file     restore the cache from this file and save it there, so that
                     the next run starts warm; any other kind of file is left alone
`

type options struct {
	budget   int64
	maxAge   time.Duration
	refresh  time.Duration
	snapshot string
	urls     []string
}

// parseArgs reads the command line. It returns flag.ErrHelp for -h.
func parseArgs(args []string) (options, error) {
	o := options{budget: 1 << 20, refresh: lrumap.Forever}
	flags := flag.NewFlagSet("apicache", flag.ContinueOnError)
	flags.SetOutput(io.Discard) // the caller reports the error
	flags.Func("budget", "", func(s string) (err error) {
		o.budget, err = parseSize(s)
		return err
	})
	flags.Func("max-age", "", setDuration(&o.maxAge))
	flags.Func("refresh", "", setDuration(&o.refresh))
	flags.Func("snapshot", "", func(s string) error {
		if o.snapshot = s; s == "" || strings.HasPrefix(s, "-") {
			return errors.New("want the name of a file")
		}
		return nil
	})
	if err := flags.Parse(args); err != nil {
		return options{}, err
	}
	o.urls = flags.Args()
	for _, arg := range o.urls {
		if err := checkURL(arg); err != nil {
			return options{}, err
		}
	}
	if o.snapshot != "" {
		o.maxAge = cmp.Or(o.maxAge, time.Hour)
	} else if len(o.urls) == 0 {
		o.maxAge = cmp.Or(o.maxAge, 400*time.Millisecond)
	}
	o.maxAge = cmp.Or(o.maxAge, time.Minute)
	if o.refresh != lrumap.Forever && o.refresh >= o.maxAge {
		return options{}, fmt.Errorf("-refresh %v must be below -max-age, which is %v", o.refresh, o.maxAge)
	}
	return o, nil
}

func setDuration(d *time.Duration) func(string) error {
	return func(s string) (err error) {
		if *d, err = time.ParseDuration(s); err != nil || *d <= 0 {
			return errors.New("want a positive duration, such as 500ms or 5m")
		}
		return nil
	}
}

func parseSize(s string) (int64, error) {
	unit := int64(1)
	for suffix, size := range map[string]int64{"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30} {
		if digits, ok := strings.CutSuffix(s, suffix); ok {
			s, unit = digits, size
			break
		}
	}
	n, err := strconv.ParseInt(s, 10, 64)
	if err != nil || n <= 0 || n > math.MaxInt64/unit {
		return 0, errors.New("want a positive number of bytes below 2^63, such as 65536, 64KiB or 8MiB")
	}
	return n * unit, nil
}

func checkURL(arg string) error {
	if strings.HasPrefix(arg, "-") {
		return fmt.Errorf("flag %q must come before the URLs", arg)
	}
	u, err := url.Parse(arg)
	if err != nil {
		return fmt.Errorf("invalid URL %q: %w", arg, errors.Unwrap(err))
	}
	if (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" {
		return fmt.Errorf("invalid URL %q: want http:// or https:// and a host", arg)
	}
	return nil
}
