package solver_test

import (
	"fmt"
	"slices"
	"testing"

	"malm/solver"
)

func TestFlatStartDoesNotMakeTheObjectiveConstant(t *testing.T) {
	lb, ub := vec{-inf, -1}, vec{inf, 1}
	solveAll(t, map[string]example{
		"hard row":       {f: "b*ramp(a - 1)", c: rows{"a - 2"}, lb: lb, ub: ub, x0: vec{0, 0}, x: vec{2, -1}},
		"soft row":       {f: "b*ramp(a - 1)", c: rows{"a - 2"}, omega: vec{1e-9}, lb: lb, ub: ub, x0: vec{0, 0}, x: vec{2, -1}},
		"without bounds": {f: "(sq(b) - 2*b)*ramp(a - 1)", c: rows{"a - 2"}, x0: vec{0, 0}, x: vec{2, 1}},
	})
}

func TestWarmStartLeavesSaddlesAndMaxima(t *testing.T) {
	type change struct {
		example
		before string
		least  float64
	}
	each(t, map[string]change{
		"maximum on a bound": {example{f: "-sq(a)", lb: vec{0}, ub: vec{1}, x0: vec{0.5}}, "3*a", -1},
		"saddle on a face":   {example{f: "sq(a - 1) - sq(b)", lb: vec{-2, 0}, ub: vec{2, 2}, x0: vec{0, 1}}, "sq(a) + b", -4},
		"maximum on a row":   {example{f: "-sq(a)", c: rows{"a"}, cl: vec{0}, cu: vec{1}, x0: vec{0.5}}, "3*a", -1},
	}, func(t *testing.T, e change) {
		atEachLevel(t, func(t *testing.T, l level) {
			earlier := e.example
			earlier.f = e.before
			r := solveWith(t, solver.New(), e.problem(), l, earlier.solve(t, hessians).WarmStart())
			wantStatus(t, r, solver.Converged)
			wantNear(t, "f", vec{r.Objective}, vec{e.least}, 1e-6)
		})
	})
}

// trace solves by the default method, and keeps the points on the way.
func (e example) trace(t tester, l level, maxIter, stopAt int) *solveRecord {
	t.Helper()
	s := solveRecord{problem: e.problem(), level: l, start: solver.Start{X: e.x0}}.run(solver.MALM, maxIter, stopAt)
	if s.err != nil {
		t.Fatalf("%v", s.err)
	}
	return s
}

func TestBestPointIsKept(t *testing.T) {
	each(t, map[string]example{
		"after a saddle":       {f: "sq(a) - sq(b) + sq(sq(b))/100", x0: vec{0, 0}},
		"after one on a row":   {f: "sq(a) - sq(b) + sq(sq(b))/100", c: rows{"a - c"}, x0: vec{0, 0, 0}},
		"after one of a fit":   {c: rows{"a*b - 30", "a - b"}, omega: vec{1, 1}, x0: vec{0, 0}},
		"far from a hard row":  {f: "sq(a)", c: rows{"b + cube(b) - 0.5"}, x0: vec{1, -2.5}},
		"rows in unlike units": {f: "sq(b)", c: rows{"a*b - 1", "100*(a*b - 2)"}, x0: vec{0, -1}},
	}, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			early := 0
			for steps := 1; steps <= longestCut; steps++ {
				for _, s := range []*solveRecord{e.trace(t, l, steps, 0), e.trace(t, l, ampleSteps, steps)} {
					if r := s.result; slices.Contains(earlyEndings, r.Status) {
						early++
						if err := checkBestPoint(s.problem, r.X, s.seen); err != nil {
							t.Fatalf("%v after %d steps at %g: %v", r.Status, r.Steps, r.X, err)
						}
					}
				}
			}
			if early == 0 {
				t.Fatalf("no solve ended early")
			}
		})
	})
}

// No step can be taken here, but the violation still slopes, so nothing shows that the rows cannot be met.
func TestFailedStepsAreNotInfeasible(t *testing.T) {
	each(t, map[string]example{
		"row undefined beyond a wall": {c: rows{"a - 3 + 0*cube(sqrt(1 - a))"}, x0: vec{0}},
		"f undefined beyond a wall":   {f: "sq(b) + cube(sqrt(1 - a))", c: rows{"a - 3"}, x0: vec{0, 1}},
		"kink on the way to a root":   {c: rows{"10*abs(a - b) + 5 - a - b"}, x0: vec{0.3, 0}},
	}, func(t *testing.T, e example) {
		for _, l := range []level{hessians, gradients} {
			t.Run(l.String(), func(t *testing.T) { wantNoFalseInfeasible(t, e.problem(), l, e.x0) })
		}
	})
	t.Run("Jacobian of the wrong sign", func(t *testing.T) {
		e := example{f: "sq(a) + sq(b)", c: rows{"a + b - 3"}, x0: vec{0, 0}}
		p := e.problem()
		p.Jacobian = func(values, _ vec) error { copy(values, vec{-1, -1}); return nil }
		wantNoFalseInfeasible(t, p, hessians, e.x0)
	})
}

func wantNoFalseInfeasible(t *testing.T, p *solver.Problem, l level, x0 vec) {
	t.Helper()
	if r := solveWith(t, solver.New(), p, l, solver.Start{X: x0}); r.Status == solver.Infeasible {
		if err := checkInfeasible(p, r.X); err != nil {
			t.Fatalf("%v after %d steps at %g: %v", r.Status, r.Steps, r.X, err)
		}
	}
}

// The winding valley takes some 700 steps. Only at its end does the row change, and have to be restored.
func TestLateRestorationKeepsTheProgress(t *testing.T) {
	const valley = "1000*sq(b - sin(a)) + sq(a - 100)/200"
	each(t, map[string]example{
		"gentle change": {f: valley + " + sq(c - 0.5) + sq(d)", c: rows{"c*d - 1 + 0.5*ramp(a - 90)"}, x0: vec{0, 0, 1, 1}},
		"sharp change":  {f: valley + " + sq(c - 2) + sq(d)", c: rows{"c*d - 1 + 2*ramp(a - 90)"}, x0: vec{0, 0, 1, 1}},
		"other branch":  {f: valley + " + sq(c + 2) + sq(d)", c: rows{"c*d - 1 + 3*ramp(a - 90)"}, x0: vec{0, 0, 1, 1}},
	}, func(t *testing.T, e example) {
		s := e.trace(t, hessians, solver.DefaultOptions().MaxIter, 0)
		wantStatus(t, s.result, solver.Converged)
		arrival := slices.IndexFunc(s.seen, func(x vec) bool { return x[0] > 85 })
		if arrival < 0 {
			t.Fatalf("the solve ended at %g, short of the valley's end", s.result.X)
		}
		if back := slices.IndexFunc(s.seen[arrival:], func(x vec) bool { return x[0] < 10 }); back >= 0 {
			t.Fatalf("the valley's end was reached at step %d, and step %d is back at the start", arrival+1, arrival+back+1)
		}
	})
}

// The second row is stationary at the start, so J is the same before and after the first row is met.
// That does not make the rows linear, and the verdict must not depend on where a begins.
func TestUnchangedJacobianDoesNotMakeRowsLinear(t *testing.T) {
	each(t, map[string]example{
		"inflection": {c: rows{"a - 2", "cube(b) + 1"}, x0: vec{0, 0}},
		"product":    {c: rows{"a - 2", "b*c*d - 1"}, x0: vec{0, 0, 0, 0}},
		"with f":     {f: "sq(a) + sq(b)", c: rows{"a - 2", "sq(sq(b)) - 1"}, x0: vec{0, 0}},
	}, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			for _, a := range (vec{2, 0}) {
				t.Run(fmt.Sprint("from ", a), func(t *testing.T) {
					x0 := append(vec{a}, e.x0[1:]...)
					wantStatus(t, solveWith(t, solver.New(), e.problem(), l, solver.Start{X: x0}), solver.Converged)
				})
			}
		})
	})
}

// The first attempt stalls on these, and a later one succeeds only if it does not inherit the first one's Hessian.
func TestLaterAttemptStartsAfresh(t *testing.T) {
	parabola := func(f, row string, x0 ...float64) example {
		return example{f: f, c: rows{row}, omega: vec{0.01}, lb: repeat(-4, 3), x0: x0}
	}
	each(t, map[string]example{
		"steep":   parabola("-0.5*a", "b - 3*sq(a)", -2.375, 0.125, 0),
		"medium":  parabola("-0.5*a", "b - 2*sq(a)", -2.5, 1.25, 0.875),
		"shallow": parabola("-0.25*a", "b - 0.5*sq(a)", -2.125, -0.625, -2),
	}, func(t *testing.T, e example) { wantStatus(t, e.solve(t, gradients), solver.Unbounded) })
}
