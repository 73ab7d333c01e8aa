package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestParseArgs(t *testing.T) {
	for args, want := range map[string]options{
		"":                                    {1 << 20, 400 * time.Millisecond, lrumap.Forever, "", []string{}},
		"-budget 64KiB -max-age 5s":           {64 << 10, 5 * time.Second, lrumap.Forever, "", []string{}},
		"-budget 7 http://[::1]/a":            {7, time.Minute, lrumap.Forever, "", []string{"http://[::1]/a"}},
		"-snapshot f":                         {1 << 20, time.Hour, lrumap.Forever, "f", []string{}},
		"-snapshot f -max-age 5s -refresh 1s": {1 << 20, 5 * time.Second, time.Second, "f", []string{}},
	} {
		got, err := parseArgs(strings.Fields(args))
		require.NoError(t, err, args)
		assert.Equal(t, want, got, args)
	}
}

func TestParseArgsNamesTheBadValue(t *testing.T) {
	for args, want := range map[string]string{
		"-budget 0":                   `"0" for flag -budget`,
		"-budget -1":                  `"-1" for flag -budget`,
		"-budget lots":                `"lots" for flag -budget`,
		"-budget 9000000000GiB":       `"9000000000GiB" for flag -budget`,
		"-max-age 0s":                 `"0s" for flag -max-age`,
		"-max-age 5":                  `"5" for flag -max-age`,
		"-refresh 0s":                 `"0s" for flag -refresh`,
		"-refresh 400ms":              "-refresh 400ms must be below -max-age, which is 400ms",
		"-snapshot=":                  `"" for flag -snapshot`,
		"-snapshot -budget=5":         `"-budget=5" for flag -snapshot`,
		"-size 5":                     "-size",
		"127.0.0.1/a":                 `invalid URL "127.0.0.1/a"`,
		"ftp://127.0.0.1/a":           `invalid URL "ftp://127.0.0.1/a"`,
		"http://":                     `invalid URL "http://"`,
		"http://127.0.0.1:x":          `invalid URL "http://127.0.0.1:x": invalid port`,
		"http://127.0.0.1 -budget 10": `"-budget" must come before`,
	} {
		_, err := parseArgs(strings.Fields(args))
		assert.ErrorContains(t, err, want, args)
	}
}
