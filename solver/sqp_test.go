package solver_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"malm/solver"
)

func newSQP() *solver.Solver {
	s := solver.New()
	s.Options.Method = solver.SQP
	return s
}

// wantNoBarrier shows that SQP has done the work itself.
func wantNoBarrier(t tester, r *solver.Result) {
	t.Helper()
	for _, step := range r.History {
		if step.Barrier > 0 {
			t.Fatalf("the barrier took step %d of %d", step.Number, r.Steps)
		}
	}
}

func TestSQPSolvesTheClassics(t *testing.T) {
	each(t, classics, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			r := solveWith(t, newSQP(), e.problem(), l, solver.Start{X: e.x0})
			e.wantSolved(t, r)
			wantNoBarrier(t, r)
		})
	})
}

func TestSQPEndsExactlyOnActiveBounds(t *testing.T) {
	each(t, map[string]bool{"quadratic": true, "linear": false}, func(t *testing.T, curved bool) {
		rapid.Check(t, func(t *rapid.T) {
			q := plant(t, curved)
			r := solveWith(t, newSQP(), q.Problem, hessians, solver.Start{X: q.x0})
			wantStatus(t, r, solver.Converged)
			wantNear(t, "value", vec{r.Objective + r.Penalty}, vec{q.value}, 1e-6)
			for j, z := range r.BoundMultipliers {
				if z > 1e-3 && r.X[j] != q.XLower[j] || z < -1e-3 && r.X[j] != q.XUpper[j] {
					t.Fatalf("x[%d] = %g has the multiplier %g, but is not on its bound", j, r.X[j], z)
				}
			}
		})
	})
}

func TestSQPCopesWithAwkwardLinearisations(t *testing.T) {
	each(t, map[string]example{
		"redundant": {f: "sq(a - 2) + sq(b - 2)", c: rows{"sq(a) + sq(b) - 2", "2*sq(a) + 2*sq(b) - 4", "sq(a) + sq(b) - 2"}, x0: vec{3, 0.5}, x: vec{1, 1}},
		"clashing at the start": {f: "sq(a - 3) + sq(b)", c: rows{"sq(a) + sq(b)"}, cl: vec{1}, lb: vec{-2, -0.1}, ub: vec{2, 0.1},
			x0: vec{0.01, 0.01}, x: vec{2, 0}},
		"degenerate vertex":  {f: "-a - b", c: rows{"a + b", "2*a + b", "a + 2*b"}, cu: vec{2, 3, 3}, ub: vec{1, 1}, x0: vec{-3, 0}, x: vec{1, 1}},
		"soft and clashing":  {f: "sq(b - a)", c: rows{"a - 1", "a - 3"}, omega: vec{1e-6, 1e-6}, lb: vec{0, 2.5}, x0: vec{0, 9}, x: vec{2, 2.5}},
		"from a flat corner": {f: "sq(d - 1) - a*b*c", lb: repeat(0, 4), ub: repeat(2, 4), x0: repeat(0, 4), x: vec{2, 2, 2, 1}},
	}, func(t *testing.T, e example) {
		for _, l := range []level{hessians, gradients} {
			r := solveWith(t, newSQP(), e.problem(), l, solver.Start{X: e.x0})
			e.wantSolved(t, r)
			wantNoBarrier(t, r)
		}
	})
}

func TestSQPSolvesASparseProblem(t *testing.T) {
	p, start := oscillator(300, 1, 0.01)
	want := solveWith(t, solver.New(), p, hessians, start)
	unpatterned := *p
	unpatterned.HessianPattern = nil
	each(t, map[string]*solver.Problem{"exact": p, "limited memory": gradients.of(&unpatterned)}, func(t *testing.T, q *solver.Problem) {
		r, err := newSQP().Solve(t.Context(), q, start)
		if err != nil {
			t.Fatal(err)
		}
		wantStatus(t, r, solver.Converged)
		wantNear(t, "x", r.X, want.X, 1e-3)
		wantNoBarrier(t, r)
	})
}

func sign(value float64) float64 {
	if value == 0 {
		return 0
	}
	return math.Copysign(1, value)
}

// distance is Σ |x − centre|, with the subgradient that NumPy's sign gives.
func distance(x, centre, slopes vec) float64 {
	for j := range slopes {
		slopes[j] = sign(x[j] - centre[j])
	}
	return floats.Distance(x, centre, 1)
}

// lasso is ‖x − target‖² + weight·‖x‖₁, within ‖x‖₁ ≤ radius if that is finite.
func lasso(target vec, weight, radius float64) *solver.Problem {
	zero := make(vec, len(target))
	p := &solver.Problem{N: len(target),
		Objective: func(x vec) (float64, error) {
			return math.Pow(floats.Distance(x, target, 2), 2) + weight*distance(x, zero, nil), nil
		},
		Gradient: func(g, x vec) error {
			for j := range g {
				g[j] = 2*(x[j]-target[j]) + weight*sign(x[j])
			}
			return nil
		}}
	if radius < inf {
		p.M, p.CUpper = 1, vec{radius}
		p.Constraints = func(c, x vec) error { c[0] = distance(x, zero, nil); return nil }
		p.Jacobian = func(values, x vec) error { distance(x, zero, values); return nil }
	}
	return p
}

// shrink is the minimiser of a lasso whose multiplier is twice the amount.
func shrink(target vec, amount float64) (x vec) {
	for _, value := range target {
		x = append(x, sign(value)*max(0, math.Abs(value)-amount))
	}
	return x
}

func TestKinksEndSoonAndAreNamed(t *testing.T) {
	r, many := rand.New(rand.NewPCG(3, 4)), make(vec, 10)
	for j := range many {
		many[j] = r.NormFloat64()
	}
	type kinked struct {
		*solver.Problem
		x0, x vec
		name  string
		// gradients bounds the work, in gradients by forward differences.
		gradients int
	}
	each(t, map[string]kinked{
		"in a row":      {lasso(vec{3, 1}, 0, 1), vec{0, 0}, vec{1, 0}, "row 0", 70},
		"in f":          {lasso(vec{1, 0.2}, 1, inf), vec{1, 1}, vec{0.5, 0}, "the objective", 70},
		"many in f":     {lasso(many, 1.5, inf), repeat(1, 10), shrink(many, 0.75), "the objective", 200},
		"many in a row": {lasso(many, 0, floats.Norm(shrink(many, 0.75), 1)), repeat(0, 10), shrink(many, 0.75), "row 0", 200},
	}, func(t *testing.T, k kinked) {
		for _, l := range []level{gradients, values} {
			r := solveWith(t, solver.New(), k.Problem, l, solver.Start{X: k.x0})
			wantStatus(t, r, solver.Stalled, "kink", k.name)
			least, _ := k.Objective(k.x)
			wantNear(t, "f", vec{r.Objective}, vec{least}, 5e-6)
			wantNear(t, "x", r.X, k.x, 2e-3)
			if most := k.gradients * (k.N + 1); r.Calls.Objective > most {
				t.Errorf("%v: %d calls, want at most %d", l, r.Calls.Objective, most)
			}
		}
	})
}

func TestKinksOnTheWayAndSteepValleysConverge(t *testing.T) {
	for _, l := range []level{gradients, values} {
		r := solveWith(t, solver.New(), lasso(vec{3, -2}, 1, inf), l, solver.Start{X: vec{-1, 0}})
		example{x: vec{2.5, -1.5}}.wantSolved(t, r)
	}
	solveAll(t, map[string]example{
		"valley":             {f: "1e6*sq(a - b) + sq(a + b - 2)", x0: vec{3, -1}, x: vec{1, 1}},
		"ripples far from 0": {f: "1e4*sin(a) + 1e4*sin(b) + sq(a - b) - a", x0: vec{2e4, 2e4 + 1}},
		"smooth abs":         {f: "sqrt(sq(a) + 1e-6) + sq(a - 0.2) + sq(b - 1)", x0: vec{2, 2}, x: vec{4.35e-4, 1}, within: 1e-5},
	})
}
