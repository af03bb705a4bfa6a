//go:build cgo

package nl_test

import (
	"cmp"
	"encoding/binary"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"malm/nl"
	"malm/solver"
)

// buildLibrary leaves the library behind where a loaded one cannot be deleted. ASL_INCLUDE names a folder with funcadd.h.
func buildLibrary(t *testing.T) string {
	folder, err := os.MkdirTemp("", "malm") //nolint:usetesting // t.TempDir fails the test if it cannot be removed
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	path := filepath.Join(folder, "functions.dll")
	command := append(strings.Fields(cmp.Or(os.Getenv("CC"), "cc")), "-shared", "-fPIC", "testdata/functions.c", "-o", path, "-lm")
	if include := os.Getenv("ASL_INCLUDE"); include != "" {
		command = append(command, "-DWITH_ASL", "-I"+include)
	}
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return path
}

func TestExternalFunctions(t *testing.T) {
	library := buildLibrary(t)
	options, names := nl.Options{Libraries: library}, []string{"product", "property"}
	calling := func(objective string, x ...float64) spec {
		return spec{n: len(x), x: x, externals: names, objectives: expressions(objective)}
	}

	t.Run("agree with their formulas", func(t *testing.T) {
		s := calling("o2 v1 f0,2 o41 v0 f1,3 o0 v0 v1 hentropy n2", 0.5, 2)
		s.rows = expressions("f0,2 v0 v0", "o35 o22 v0 n0 f1,3 o16 v0 hentropy n1 v1")
		formulas := spec{n: 2, objectives: expressions("o2 v1 o2 o2 n3 o41 v0 o77 o2 n2 o43 o0 v0 v1"), rows: expressions("o2 n3 o5 v0 n3", "v1")}
		t.Setenv("AMPLFUNC", "\n"+library+"\r\n")
		for _, order := range []binary.AppendByteOrder{nil, binary.LittleEndian} {
			model, err := nl.Parse(s.write(order), nl.Options{})
			if err != nil {
				t.Fatal(err)
			}
			p := model.Problem
			expectValues(t, p, room(p).at(t, p, s.x, 2, ones(2)), formulas.expected(s.x, 2, ones(2)))
		}
	})

	t.Run("shorten a step where they fail", func(t *testing.T) {
		model := calling("o1 v0 f1,3 v0 hentropy n2", 50).load(t, options)
		expectNear(t, "x", solve(t, model, solver.Converged).X, []float64{2}, 1e-7)
	})

	t.Run("explain a failure at the start", func(t *testing.T) {
		for objective, words := range map[string]string{
			"f1,3 v0 hcolour n2": `"property" reported "no colour at 5"`, "f1,3 v0 hentropy v0": "the gradient is NaN",
		} {
			if message := solve(t, calling(objective, 5).load(t, options), solver.EvaluationError).Message; !strings.Contains(message, words) {
				t.Errorf("expected %q, got %q", words, message)
			}
		}
	})

	t.Run("are checked before they are called", func(t *testing.T) {
		for words, c := range map[string][2]string{
			"takes 2 arguments, not 1": {"f0,1 v0", library}, "takes at least 3": {"f1,1 v0", library},
			"takes no strings": {"f0,2 v0 hx", library}, "cannot be loaded": {"f0,2 v0 v0", library + ".missing"},
		} {
			if _, err := nl.Parse(calling(c[0], 1).write(nil), nl.Options{Libraries: c[1]}); !errors.Is(err, nl.ErrUnsupported) || !strings.Contains(err.Error(), words) {
				t.Errorf("expected %q, got %v", words, err)
			}
		}
	})
}
