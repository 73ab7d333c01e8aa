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
)

const usage = `Usage: apicache [-budget size] [-max-age duration] [URL ...]

Sends the same requests without a cache and with one, and compares the two.
With no URL it loads a slow API of its own. Given URLs, it requests each of
them three times in each pass.

  -budget size       bytes the cache may hold: 65536, 64KiB, 8MiB (default 1MiB)
  -max-age duration  how long a response is kept: 500ms, 30s, 5m
                     (default 1m; 400ms with no URL, so that some go stale)
`

type options struct {
	budget int64
	maxAge time.Duration
	urls   []string
}

// parseArgs reads the command line. It returns flag.ErrHelp for -h.
func parseArgs(args []string) (options, error) {
	o := options{budget: 1 << 20}
	flags := flag.NewFlagSet("apicache", flag.ContinueOnError)
	flags.SetOutput(io.Discard) // the caller reports the error
	flags.Func("budget", "", func(s string) (err error) {
		o.budget, err = parseSize(s)
		return err
	})
	flags.Func("max-age", "", func(s string) (err error) {
		if o.maxAge, err = time.ParseDuration(s); err != nil || o.maxAge <= 0 {
			return errors.New("want a positive duration, such as 500ms or 5m")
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
	if len(o.urls) == 0 {
		o.maxAge = cmp.Or(o.maxAge, 400*time.Millisecond)
	}
	o.maxAge = cmp.Or(o.maxAge, time.Minute)
	return o, nil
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
