package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// A usage is Go code that uses a cache, and the package that it imports as lib. The code
// has a value type V, a context ctx and a loader load.
type usage struct{ path, code string }

// moduleDir is where the go command finds the libraries.
var moduleDir, _ = os.Getwd()

// compileRows measure the seconds of CPU that the compiler needs for one more type of value.
func compileRows(s scale) []row {
	return []row{{"compile", "compile", config{limit: 1, only: "LRU$|otter$"}, func(int) turn {
		return func(create func() *cache) (float64, error) {
			c := create()
			c.close()
			first, err := compile(c.usage, 1)
			if err != nil {
				return 0, err
			}
			all, err := compile(c.usage, 1+s.types)
			return (all - first).Seconds() / float64(s.types), err
		}
	}}}
}

// compile returns the CPU time to compile a package that has u for so many types.
func compile(u usage, types int) (time.Duration, error) {
	var source strings.Builder
	fmt.Fprintf(&source, "package p\nimport (\"context\"; lib %q)\n", u.path)
	for i := range types {
		name := fmt.Sprint("Value", i)
		fmt.Fprintf(&source, "type %s struct { Name string; Numbers [%d]int }\n", name, i+1)
		fmt.Fprintf(&source, "func Use%[1]s(ctx context.Context, load func(context.Context, string) (%[1]s, error)) { type V = %[1]s; %s }\n", name, u.code)
	}
	imports, _, err := goCommand("list", "-export", "-deps", "-f", "{{if .Export}}packagefile {{.ImportPath}}={{.Export}}{{end}}", u.path)
	if err != nil {
		return 0, err
	}
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary
	in := func(name string) string { return filepath.Join(dir, name) }
	for name, text := range map[string]string{"p.go": source.String(), "imports": imports} {
		if err := os.WriteFile(in(name), []byte(text), 0o600); err != nil {
			return 0, err
		}
	}
	_, cpu, err := goCommand("tool", "compile", "-p", "p", "-importcfg", in("imports"), "-o", in("p.o"), in("p.go"))
	return cpu, err
}

func goCommand(args ...string) (out string, cpu time.Duration, err error) {
	var stdout, stderr strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = moduleDir, &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return "", 0, fmt.Errorf("go %s: %w: %s%s", args[0], err, &stdout, &stderr)
	}
	return stdout.String(), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), nil
}
