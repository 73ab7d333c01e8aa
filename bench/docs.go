package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	pageName = "performance.md"
	outDir   = "out"
)

var marker = regexp.MustCompile(`<!-- (/?)bench:(\S*) -->`)

func opening(table string) string { return "<!-- bench:" + table + " -->" }
func closing(table string) string { return "<!-- /bench:" + table + " -->" }

// splice returns page with each table between its markers. Markers whose table
// was not measured keep what they have.
func splice(path, page string, tables map[string]string) (string, error) {
	var out strings.Builder
	done := 0
	for marks := marker.FindAllStringSubmatchIndex(page, -1); len(marks) > 0; marks = marks[2:] {
		open := marks[0]
		text, name := page[open[0]:open[1]], page[open[4]:open[5]]
		where := fmt.Sprintf("%s:%d: %s", path, 1+strings.Count(page[:open[0]], "\n"), text)
		switch {
		case !slices.Contains(tableNames(), name):
			return "", fmt.Errorf("%s names no table; there are %s", where, strings.Join(tableNames(), ", "))
		case text != opening(name):
			return "", fmt.Errorf("%s closes nothing", where)
		case len(marks) < 2 || page[marks[1][0]:marks[1][1]] != closing(name):
			return "", fmt.Errorf("%s needs %s as the next marker", where, closing(name))
		}
		if table, ok := tables[name]; ok {
			out.WriteString(page[done:open[1]] + "\n\n" + table + "\n")
			done = marks[1][0]
		}
	}
	return out.String() + page[done:], nil
}

// updatedPage returns the page in dir with the tables in it.
func updatedPage(dir string, tables map[string]string) (string, error) {
	path := filepath.Join(dir, pageName)
	page, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	if !marker.Match(page) {
		return "", fmt.Errorf("%s has no marker such as %s", path, opening("time"))
	}
	return splice(path, string(page), tables)
}

// publish updates the page in docs or, if that is empty, writes a page of all the
// tables to outDir. The charts go into the folder img beside it.
func publish(docs string, tables map[string]string, charts map[string][]byte, log io.Writer) (err error) {
	dir, page := outDir, report(tables)
	if docs != "" {
		dir = docs
		if page, err = updatedPage(dir, tables); err != nil {
			return err
		}
		for _, name := range tableNames() {
			if _, measured := tables[name]; !measured {
				say(log, "table %s was not measured, and is left as it was", name)
			} else if !strings.Contains(page, opening(name)) {
				say(log, "%s has no %s, so that table is left out", pageName, opening(name))
			}
		}
	}
	if err := os.MkdirAll(filepath.Join(dir, "img"), 0o777); err != nil {
		return err
	}
	for name, svg := range charts {
		if err := os.WriteFile(filepath.Join(dir, "img", name+".svg"), svg, 0o666); err != nil {
			return err
		}
	}
	say(log, "writing %s, and %d charts in img beside it", filepath.Join(dir, pageName), len(charts))
	return os.WriteFile(filepath.Join(dir, pageName), []byte(page), 0o666)
}

// report returns all the tables, each under its name.
func report(tables map[string]string) string {
	var sections []string
	for _, name := range tableNames() {
		if table, ok := tables[name]; ok {
			sections = append(sections, "## "+name+"\n\n"+table)
		}
	}
	return strings.Join(sections, "\n")
}
