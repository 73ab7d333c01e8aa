package proof

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const apiFile = "../api.txt"

var addAPI = flag.Bool("add-api", false, "add new exported names to api.txt; nothing is ever taken out")

// load returns the types of the package in dir, from the compiler's export data.
func load(t *testing.T, dir string) *types.Package {
	list := exec.Command("go", "list", "-export", "-f", "{{.ImportPath}} {{.Export}}")
	list.Dir, list.Stderr = dir, os.Stderr
	out, err := list.Output()
	require.NoError(t, err)
	path, file, _ := strings.Cut(strings.TrimSpace(string(out)), " ")
	pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(file) }).Import(path)
	require.NoError(t, err)
	return pkg
}

// These match what a caller cannot depend on: a parameter's name, and the
// signature of an option, which takes an unexported configuration.
var (
	parameterName = regexp.MustCompile(`(\(|, )[a-z_]\w* `)
	opaqueFunc    = regexp.MustCompile(` func\(\*?(config|loadConfig)\).*`)
)

// exported returns a line for each name, method and field that pkg exports.
func exported(pkg *types.Package) (lines []string) {
	name := func(other *types.Package) string {
		if other == pkg {
			return ""
		}
		return other.Name()
	}
	add := func(format string, args ...any) {
		lines = append(lines, pkg.Name()+": "+parameterName.ReplaceAllString(fmt.Sprintf(format, args...), "$1"))
	}
	for _, id := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(id)
		if !object.Exported() {
			continue
		}
		declaration := types.ObjectString(object, name)
		if constant, ok := object.(*types.Const); ok {
			declaration += " = " + constant.Val().String()
		}
		if _, ok := object.(*types.TypeName); !ok {
			add("%s", declaration)
			continue
		}
		if fields, ok := object.Type().Underlying().(*types.Struct); ok {
			declaration, _, _ = strings.Cut(declaration, "{")
			for field := range fields.Fields() {
				if field.Exported() {
					add("field %s.%s %s", id, field.Name(), types.TypeString(field.Type(), name))
				}
			}
		}
		add("%s", opaqueFunc.ReplaceAllString(declaration, " func"))
		if named, ok := object.Type().(*types.Named); ok {
			for method := range named.Methods() {
				if method.Exported() {
					add("%s", types.ObjectString(method, name))
				}
			}
		}
	}
	return lines
}

func TestTheExportedAPIIsAsRecorded(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles every module; make check runs it")
	}
	var actual []string
	for _, dir := range []string{"..", "../hashlru", "../httpcache", "../otelstats", "../promstats", "../refcount", "../redistier"} {
		actual = append(actual, exported(load(t, dir))...)
	}
	data, err := os.ReadFile(apiFile)
	require.NoError(t, err)
	recorded := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
	if *addAPI {
		recorded = slices.Compact(slices.Sorted(slices.Values(append(recorded, actual...))))
		require.NoError(t, os.WriteFile(apiFile, []byte(strings.Join(recorded, "\n")+"\n"), 0o666))
	}
	for _, line := range recorded {
		assert.True(t, slices.Contains(actual, line), "removed or changed, which breaks users: %s", line)
	}
	for _, line := range actual {
		assert.True(t, slices.Contains(recorded, line), "new, and kept for good once `make api` records it: %s", line)
	}
}
