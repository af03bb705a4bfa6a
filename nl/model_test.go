package nl_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"malm/nl"
	"malm/solver"
)

// hill maximises 10 − (x₀ − 3)² − (x₁ − 3)² with x₀ + 0·x₁ ≤ 1 and x₁ ≤ 2. f's slopes in the two limits are 4 and 2.
var hill = spec{n: 2, maximise: true, objectives: expressions("o1 o1 n10 o77 o1 v0 n3 o77 o1 v1 n3", "o16 o0 o77 v0 o77 v1"),
	rows: []function{{"", []entry{{0, 1}}}}, limits: []string{"1 1"}, bounds: []string{"3", "1 2"}}

func expectResult(t *testing.T, r *solver.Result, x []float64, f float64, y, z []float64) {
	t.Helper()
	expectNear(t, "x, f, y and z", slices.Concat(r.X, []float64{r.Objective}, r.Multipliers, r.BoundMultipliers), slices.Concat(x, []float64{f}, y, z), 1e-6)
}

func TestAMaximumComesBackInItsOwnSense(t *testing.T) {
	s, seen := solver.New(), 0.0
	s.Progress = func(step solver.Step, _ []float64) bool { seen = step.Objective; return true }
	result, err := hill.load(t, nl.Options{}).Solve(context.Background(), s)
	if err != nil {
		t.Fatal(err)
	}
	expectResult(t, result, []float64{1, 2}, 5, []float64{4}, []float64{0, 2})
	expectNear(t, "∇f and the last steps", append(result.Gradient, seen, result.History[result.Steps-1].Objective), []float64{4, 2, 5, 5}, 1e-6)
}

func TestTheObjectiveIsChosen(t *testing.T) {
	expectResult(t, solve(t, hill.load(t, nl.Options{Objective: 2}), solver.Converged), []float64{0, 0}, 0, []float64{0}, []float64{0, 0})
	if model := hill.load(t, nl.Options{Objective: nl.NoObjective}); model.Problem.Objective != nil || model.Maximise {
		t.Error("an objective is in use")
	}
	if _, err := nl.Parse(hill.write(nil), nl.Options{Objective: 3}); !errors.Is(err, solver.ErrInvalid) {
		t.Errorf("objective 3 gave %v", err)
	}
	if model := hill.load(t, nl.Options{NoHessian: true}); model.Problem.Hessian != nil || model.Notes != nil {
		t.Error("the Hessian was not simply left out")
	}
}

func TestIntegersAreRelaxedOnRequest(t *testing.T) {
	s := spec{n: 1, objectives: expressions("o77 o1 v0 n0.5"), header: map[int]string{7: "0 0 1 0 0"}}
	model := s.load(t, nl.Options{RelaxIntegers: true})
	expectNear(t, "x", solve(t, model, solver.Converged).X, []float64{0.5}, 1e-8)
	if len(model.Notes) != 1 || !strings.Contains(model.Notes[0], "treated as continuous: 0") {
		t.Errorf("the notes are %q", model.Notes)
	}
}

func TestSuffixesGiveScalesAndAWarmStart(t *testing.T) {
	s := hill
	s.x, s.duals = []float64{1, 2}, []float64{4}
	s.suffixes = []suffix{{4, "ipopt_zU_in", []entry{{1, 2}}}, {4, "scaling_factor", []entry{{1, 4}}}, {1, "scaling_factor", []entry{{0, 2}}},
		{6, "scaling_factor", []entry{{0, 0.5}, {1, 8}}}, {3, "answer", []entry{{0, 42}}}}
	model := s.load(t, nl.Options{})
	p := model.Problem
	expectNear(t, "the scales", slices.Concat(p.XScale, p.RowScale, []float64{p.ObjectiveScale}), []float64{0, 0.25, 0.5, 2}, 0)
	expectNear(t, "the multipliers", slices.Concat(model.Start.Multipliers, model.Start.BoundMultipliers), []float64{-4, 0, -2}, 0)
	expectNear(t, "the answer", model.Suffix("answer", nl.OnProblem), []float64{42}, 0)
	warm := solve(t, model, solver.Converged)
	model.Start = solver.Start{X: model.Start.X}
	if cold := solve(t, model, solver.Converged); warm.Steps >= cold.Steps {
		t.Errorf("the warm start took %d steps, and the cold one %d", warm.Steps, cold.Steps)
	}
}

func TestOmegaAsASuffixAndForAllRows(t *testing.T) {
	s := spec{n: 1, rows: expressions("v0", "v0"), limits: []string{"4 0", "4 4"}, suffixes: []suffix{{5, "omega", []entry{{1, 3}}}}}
	model := s.load(t, nl.Options{})
	expectNear(t, "x", solve(t, model, solver.Converged).X, []float64{0}, 1e-7)
	model.Soften(1)
	expectNear(t, "x", solve(t, model, solver.Converged).X, []float64{1}, 1e-7)
	s.suffixes = []suffix{{5, "omega", []entry{{1, -3}}}}
	if _, err := nl.Parse(s.write(nil), nl.Options{}); !errors.Is(err, solver.ErrInvalid) || !strings.Contains(err.Error(), "-3 on row 1") {
		t.Errorf("got %v", err)
	}
}

func readWithNames(t *testing.T, s spec, columns, rows string) (*nl.Model, error) {
	stub := filepath.Join(t.TempDir(), "model")
	for ending, text := range map[string]string{".nl": s.text(), ".col": columns, ".row": rows} {
		if err := os.WriteFile(stub+ending, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return nl.Read(stub, nl.Options{})
}

func TestMessagesUseTheNames(t *testing.T) {
	for words, s := range map[string]spec{
		`row supply[1] (violated by 1), row "demand\x1b[2J" (`: {rows: expressions("v0", "o2 n2 v0"), limits: []string{"1 -1", "2 0.5"}, bounds: []string{"4 0"}},
		"which is row supply[1].":                              {rows: expressions("o43 o1 v0 n1", "v1")},
		"which is row supply[1] and variable flow['a b']":      {rows: expressions("o39 v1", "v0")},
		"which is variable flow['a b']":                        {rows: expressions("v0", "v0"), objectives: expressions("o39 v1")},
		"lower bound of variable größe, 2,":                    {rows: expressions("v0", "v0"), bounds: []string{"0 2 1"}},
		"whole numbers: flow['a b'].":                          {rows: expressions("v0", "v0"), header: map[int]string{7: "0 0 1 0 0"}},
	} {
		s.n = 2
		model, err := readWithNames(t, s, "\ufeffgröße\r\nflow['a b']\r\n", "supply[1]\ndemand\x1b[2J")
		if err == nil {
			var result *solver.Result
			if result, err = model.Solve(context.Background(), solver.New()); err == nil {
				err = errors.New(result.Message)
			}
		}
		if !strings.Contains(err.Error(), words) {
			t.Errorf("expected %q, got %q", words, err)
		}
	}
}

func TestNamesOfAnotherModelAreNotUsed(t *testing.T) {
	model, err := readWithNames(t, hill, "a\nb\nc\n", "row\nheight\nother\n")
	if err != nil || model.VariableNames != nil || len(model.Notes) != 1 || model.ObjectiveName != "height" || model.RowName(0) != "row" {
		t.Errorf("got %+v and %v", model, err)
	}
}

func TestComplementarityOnEveryKindOfInterval(t *testing.T) {
	for _, bounds := range []struct {
		line      string
		low, high float64
	}{{"2 1", 1, math.Inf(1)}, {"1 2", math.Inf(-1), 2}, {"0 1 2", 1, 2}, {"3", math.Inf(-1), math.Inf(1)}, {"4 1", 1, 1}} {
		for _, root := range []float64{-1, 1.5, 4} { // the row rises through 0 there
			s := spec{n: 1, defined: []function{{"", []entry{{0, 1}}}}, bounds: []string{bounds.line}, limits: []string{"5 3 1"},
				rows: []function{{fmt.Sprint("o40 o1 v1 n", root), nil}}}
			result, x := solve(t, s.load(t, nl.Options{}), solver.Converged), max(bounds.low, min(root, bounds.high))
			expectNear(t, "x and c for "+bounds.line, slices.Concat(result.X, result.Constraints), []float64{x, math.Sinh(x - root)}, 1e-6)
		}
	}
}

// corner minimises (x₀ − 1)² + (x₁ − 2)² with 0 ≤ x₀ ⊥ x₁ ≥ 0, from near (0, 2).
var corner = spec{n: 2, x: []float64{0.1, 1.5}, objectives: expressions("o0 o77 o1 v0 n1 o77 o1 v1 n2"),
	rows: []function{{"", []entry{{1, 1}}}}, limits: []string{"5 1 1"}, bounds: []string{"2 0"}}

func TestComplementarityComesBackInTheFilesTerms(t *testing.T) {
	model := corner.load(t, nl.Options{})
	result := solve(t, model, solver.Converged)
	expectResult(t, result, []float64{0, 2}, 1, []float64{0}, []float64{-2, 0})
	p, start := model.Stated()
	expectNear(t, "the start", start.X, corner.x, 0)
	expectValues(t, p, room(p).at(t, p, []float64{3, 4}, 1, ones(1)), corner.expected([]float64{3, 4}, 1, ones(1)))
	if p.CLower[0] != 0 || !math.IsInf(p.CUpper[0], 1) {
		t.Errorf("the row's limits are %v and %v", p.CLower, p.CUpper)
	}

	again, err := model.With(p, result.WarmStart())
	if err != nil {
		t.Fatal(err)
	}
	expectResult(t, solve(t, again, solver.Converged), []float64{0, 2}, 1, []float64{0}, []float64{-2, 0})
	for _, changes := range []solver.Problem{{XLower: []float64{1, 0}}, {Omega: []float64{1, 1}}} {
		if _, err := model.With(&changes, solver.Start{}); !errors.Is(err, solver.ErrInvalid) {
			t.Errorf("%+v gave %v", changes, err)
		}
	}
}

func TestAHeaderThatDoesNotCountComplementarityRows(t *testing.T) {
	s := corner
	s.header = map[int]string{2: "2 0 1 0 0", 3: "0 1 1 0 0 0"}
	if model := s.load(t, nl.Options{}); model.M != 1 || len(model.Notes) != 1 {
		t.Errorf("got %d rows and the notes %q", model.M, model.Notes)
	}
}

func TestChangedModelsSolveAtOnce(t *testing.T) {
	model := hill.load(t, nl.Options{})
	results := make([]*solver.Result, 4)
	var running sync.WaitGroup
	for k := range results {
		changed, err := model.With(&solver.Problem{CUpper: []float64{-float64(k)}}, solver.Start{})
		if err != nil {
			t.Fatal(err)
		}
		running.Go(func() { results[k], _ = changed.Solve(context.Background(), solver.New()) })
	}
	running.Wait()
	for k, result := range results {
		expectNear(t, "x", result.X, []float64{-float64(k), 2}, 1e-6)
	}
}
