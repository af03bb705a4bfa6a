package solver_test

import (
	"go/build"
	"os"
	"slices"
	"strings"
	"testing"
)

// floors lists the internal packages from the top, as docs/architecture.md does.
var floors = [][]string{
	{"driver"}, {"malm", "fit", "root", "sqp", "saddle"}, {"search", "qp"}, {"phase"}, {"optimality", "newton"}, {"hessian", "tangent"},
	{"loss"}, {"nlp"}, {"deriv", "kkt", "spread"}, {"ldl"}, {"front", "order", "vec"}, {"kernel"}, {"sparse", "team", "arena"},
}

func TestImportsPointDownwards(t *testing.T) {
	floorOf := func(name string) int {
		return slices.IndexFunc(floors, func(floor []string) bool { return slices.Contains(floor, name) })
	}
	folders, err := os.ReadDir("internal")
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		name := folder.Name()
		found, err := build.ImportDir("internal/"+name, 0)
		if err != nil || floorOf(name) < 0 {
			t.Errorf("%s has no floor, or cannot be read: %v", name, err)
			continue
		}
		for _, path := range found.Imports {
			if other, internal := strings.CutPrefix(path, "malm/solver/internal/"); internal && floorOf(other) <= floorOf(name) {
				t.Errorf("%s imports %s, which is not below it", name, other)
			}
		}
	}
}
