package solver_test

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"malm/solver"
)

// tester is what *testing.T and *rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, values ...any)
}

// level is the highest order of the derivatives that the solver is given.
type level int

const (
	values level = iota
	gradients
	hessians
)

func (l level) String() string { return [...]string{"values", "gradients", "hessians"}[l] }

func (l level) of(p *solver.Problem) *solver.Problem {
	q := *p
	if l < hessians {
		q.Hessian = nil
	}
	if l < gradients {
		q.Gradient, q.Jacobian = nil, nil
	}
	return &q
}

func atEachLevel(t *testing.T, test func(t *testing.T, l level)) {
	for _, l := range []level{hessians, gradients, values} {
		t.Run(l.String(), func(t *testing.T) { test(t, l) })
	}
}

func each[T any](t *testing.T, table map[string]T, test func(t *testing.T, item T)) {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		t.Run(name, func(t *testing.T) { test(t, table[name]) })
	}
}

// fenced fails the test at any call outside the bounds.
func fenced(t tester, p *solver.Problem) *solver.Problem {
	inside := func(x vec) vec {
		for j, value := range x {
			if !(entry(p.XLower, j, -inf) <= value && value <= entry(p.XUpper, j, inf)) {
				t.Fatalf("a function was called at x[%d] = %g, outside the bounds", j, value)
			}
		}
		return x
	}
	q := *p
	for _, function := range []*func(out, x vec) error{&q.Gradient, &q.Constraints, &q.Jacobian} {
		if inner := *function; inner != nil {
			*function = func(out, x vec) error { return inner(out, inside(x)) }
		}
	}
	if p.Objective != nil {
		q.Objective = func(x vec) (float64, error) { return p.Objective(inside(x)) }
	}
	if p.Hessian != nil {
		q.Hessian = func(out, x vec, sigma float64, weights vec) error { return p.Hessian(out, inside(x), sigma, weights) }
	}
	return &q
}

// solveWith solves p, and holds every success to the optimality conditions.
func solveWith(t tester, s *solver.Solver, p *solver.Problem, l level, start solver.Start) *solver.Result {
	t.Helper()
	r, err := s.Solve(context.Background(), fenced(t, l.of(p)), start)
	if err != nil {
		t.Fatalf("%v", err)
	}
	if len(r.History) != r.Steps {
		t.Fatalf("%d records for %d steps", len(r.History), r.Steps)
	}
	if r.Status == solver.Converged {
		if err := checkOptimality(p, l, r); err != nil {
			t.Fatalf("false success after %d steps at %g: %v", r.Steps, r.X, err)
		}
	}
	return r
}

func (e example) solve(t tester, l level) *solver.Result {
	t.Helper()
	return solveWith(t, solver.New(), e.problem(), l, solver.Start{X: e.x0})
}

func wantStatus(t tester, r *solver.Result, status solver.Status, words ...string) {
	t.Helper()
	if r.Status != status {
		t.Fatalf("%v after %d steps at %.8g, want %v: %s", r.Status, r.Steps, r.X[:min(len(r.X), 12)], status, r.Message)
	}
	wantWords(t, r.Message, words...)
}

func wantWords(t tester, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Fatalf("%q lacks %q", text, word)
		}
	}
}

func wantNear(t tester, name string, got, want vec, tol float64) {
	t.Helper()
	for k := range want {
		if miss := math.Abs(got[k] - want[k]); !(miss <= tol*max(1, math.Abs(want[k]))) {
			t.Fatalf("%s[%d] is off by %.2g: got %.10g, want %.10g", name, k, miss, got, want)
		}
	}
}

func wantSteps(t tester, r *solver.Result, most int) {
	t.Helper()
	if r.Steps > most {
		t.Fatalf("%v after %d steps, want at most %d", r.Status, r.Steps, most)
	}
}

// ampleSteps is more than any problem in a few unknowns should need.
const ampleSteps = 200

func (e example) wantSolved(t tester, r *solver.Result) {
	t.Helper()
	wantStatus(t, r, solver.Converged)
	wantNear(t, "x", r.X, e.x, cmp.Or(e.within, 1e-6))
	wantSteps(t, r, ampleSteps)
}

// solveAll expects each example's minimiser, with each level of derivatives.
func solveAll(t *testing.T, table map[string]example) {
	each(t, table, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			if r := e.solve(t, l); e.noisy && l == values && r.Status == solver.Stalled {
				wantNear(t, "x", r.X, e.x, cmp.Or(e.within, 1e-6))
			} else {
				e.wantSolved(t, r)
			}
		})
	})
}

func repeat(value float64, count int) vec { return slices.Repeat(vec{value}, count) }
