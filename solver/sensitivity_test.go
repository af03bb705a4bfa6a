package solver_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"malm/solver"
)

var parameterName = regexp.MustCompile(`\bp\b`)

// withParameter returns a problem whose formulas may hold p, and the memory from which they read it.
func (e example) withParameter(value float64) (*solver.Problem, vec) {
	p, builtFor := vec{value}, math.NaN()
	var built *solver.Problem
	now := func() *solver.Problem {
		if p[0] != builtFor {
			filled, number := e, fmt.Sprintf("(%.17g)", p[0])
			filled.f, filled.c = parameterName.ReplaceAllString(e.f, number), slices.Clone(e.c)
			for i, text := range e.c {
				filled.c[i] = parameterName.ReplaceAllString(text, number)
			}
			built, builtFor = filled.problem(), p[0]
		}
		return built
	}
	q := *now()
	if e.f != "" {
		q.Objective = func(x vec) (float64, error) { return now().Objective(x) }
		q.Gradient = func(out, x vec) error { return now().Gradient(out, x) }
	}
	q.Constraints = func(out, x vec) error { return now().Constraints(out, x) }
	q.Jacobian = func(out, x vec) error { return now().Jacobian(out, x) }
	q.Hessian = func(out, x vec, sigma float64, w vec) error { return now().Hessian(out, x, sigma, w) }
	return &q, p
}

func solved(t *testing.T, p *solver.Problem, l level, x0 vec, tol float64) *solver.Result {
	t.Helper()
	s := solver.New()
	s.Options.Tol = tol
	r, err := s.Solve(context.Background(), l.of(p), solver.Start{X: x0})
	if err != nil {
		t.Fatal(err)
	}
	wantStatus(t, r, solver.Converged)
	return r
}

// differentiate returns the derivatives in p, and in a factor on ω.
func (e example) differentiate(t *testing.T, l level, value float64) *solver.Sensitivity {
	t.Helper()
	q, p := e.withParameter(value)
	changes := solver.Changes{Count: 2, Parameters: p, Omega: make(vec, 2*q.M)}
	copy(changes.Omega[q.M:], e.omega)
	s, err := solver.New().Sensitivity(context.Background(), fenced(t, l.of(q)), solved(t, q, l, e.x0, 1e-8).WarmStart(), changes)
	if err != nil || p[0] != value {
		t.Fatalf("%v, and p is %v", err, p)
	}
	return s
}

// tilted adds p to f and to every row, in ways that move the solution from that at p = 0.
func (e example) tilted() example {
	e.f, e.c = e.f+" + p*(sin(a) + b/3)", slices.Clone(e.c)
	for i := range e.c {
		e.c[i] += fmt.Sprintf(" + p*cos(%d + b/5)/4", i)
	}
	return e
}

func TestSensitivitiesAreDifferencesOfSolves(t *testing.T) {
	table := map[string]example{
		"redundant rows":    {f: "-a - p*b - b", c: rows{"sq(a) + sq(b) - 2 - p", "2*(sq(a) + sq(b) - 2 - p)"}, omega: repeat(1e-3, 2), x0: vec{2, 1}},
		"inconsistent rows": {f: "sq(a) + sq(b - p)", c: rows{"a + b - 1", "a + b - 2 - p", "a*b"}, omega: vec{1e-2, 2e-2, 1}, x0: vec{2, 0}},
		"soft limits":       {f: "sq(a - 3) + sq(b - p)", c: rows{"a + b", "a - b"}, cu: vec{1, 9}, omega: vec{0.1, 0.1}, x0: vec{0, 0}},
		"fit":               {c: rows{"a - 2", "a*exp(b) - 1 - p", "a*exp(2*b) - 0.7"}, omega: repeat(1, 3), x0: vec{1, 0}},
		"singular on bound": {f: "a*sqrt(a) + a + sq(b - p - a)", lb: vec{0, -inf}, x0: vec{1, 1}},
	}
	for name, e := range classics {
		table[name] = e.tilted()
	}
	each(t, table, func(t *testing.T, e example) {
		const h = 1e-4
		ending := func(p, factor float64) vec {
			moved := e
			moved.omega = slices.Clone(e.omega)
			floats.Scale(factor, moved.omega)
			q, _ := moved.withParameter(p)
			r := solved(t, q, hessians, e.x0, 1e-11)
			return slices.Concat(r.X, r.Multipliers, r.BoundMultipliers, vec{r.Objective, r.Penalty})
		}
		want := [2]vec{ending(h, 1), ending(0, 1+h)}
		for k, other := range [2]vec{ending(-h, 1), ending(0, 1-h)} {
			floats.Sub(want[k], other)
			floats.Scale(0.5/h, want[k])
		}
		atEachLevel(t, func(t *testing.T, l level) {
			s, n, m := e.differentiate(t, l, 0), len(e.x0), len(e.c)
			for k := range want {
				got := slices.Concat(s.X[k*n:][:n], s.Multipliers[k*m:][:m], s.BoundMultipliers[k*n:][:n], vec{s.Objective[k], s.Penalty[k]})
				wantNear(t, "derivative", got, want[k], 1e-5)
			}
			wantDoubts(t, s, 0)
		})
	})
}

func wantDoubts(t *testing.T, s *solver.Sensitivity, doubts solver.Doubt, words ...string) {
	t.Helper()
	if s.Doubts != doubts {
		t.Fatalf("doubts %04b, want %04b, with dx = %g: %s", s.Doubts, doubts, s.X, s.Message)
	}
	wantWords(t, s.Message, words...)
}

func TestSensitivityOfRedundantRows(t *testing.T) {
	e := example{f: "sq(a) + 2*sq(b)", c: rows{"exp(a + b) - exp(p)", "0.3*(a + b - p)"}, x0: vec{1, 1}}
	atEachLevel(t, func(t *testing.T, l level) {
		for _, omega := range []float64{0, 1e-12, 1e-8} {
			e.omega = repeat(omega, 2)
			s := e.differentiate(t, l, 1)
			if wantNear(t, "dx", s.X, vec{2.0 / 3, 1.0 / 3}, 1e-5); omega == 0 {
				wantDoubts(t, s, solver.DependentLimits, "not unique")
			} else {
				wantDoubts(t, s, 0)
			}
		}
		parting := example{f: e.f, c: rows{"a + b - p", "a + b - 1"}, x0: e.x0}
		s := parting.differentiate(t, l, 1)
		if wantDoubts(t, s, solver.ContradictoryLimits, "Parameter 0", "omega > 0"); !math.IsNaN(s.X[0]) {
			t.Fatalf("dx is %g, where no nearby problem is feasible", s.X)
		}
		parting.omega = repeat(1e-9, 2)
		wantNear(t, "dx", parting.differentiate(t, l, 1).X, vec{1.0 / 3, 1.0 / 6}, 1e-5)
	})
}

func TestSensitivityTellsWhenTheActiveSetChanges(t *testing.T) {
	each(t, map[string]example{
		"x[0]":  {f: "sq(a - p) + sq(b - a)", ub: vec{2, inf}, x0: vec{0, 0}},
		"row 0": {f: "sq(a - p) + sq(b - a)", c: rows{"a + b"}, cu: vec{4}, x0: vec{0, 0}},
	}, func(t *testing.T, e example) {
		name := strings.Split(t.Name(), "/")[1][:3]
		atEachLevel(t, func(t *testing.T, l level) {
			for _, distance := range []float64{0, 1e-7, -1e-7, 1e-3, -1e-3} {
				wantDoubts(t, e.differentiate(t, l, 2+distance), solver.NearChange, "about to change", name)
			}
			free, held := e.differentiate(t, l, 1.9), e.differentiate(t, l, 2.1)
			wantDoubts(t, free, 0)
			wantDoubts(t, held, 0)
			wantNear(t, "reach", vec{free.Above[0], held.Below[0], 1 / free.Below[0], 1 / held.Above[0]}, vec{0.1, -0.1, 0, 0}, 1e-6)
			if slices.Contains(slices.Concat(free.ActiveBounds, free.ActiveRows), 1) || !slices.Contains(slices.Concat(held.ActiveBounds, held.ActiveRows), 1) {
				t.Fatalf("wrong active limits: %+v and %+v", free, held)
			}
		})
	})
}

func TestSensitivityInOtherUnits(t *testing.T) {
	e := classics["hs71"].tilted()
	want := e.differentiate(t, hessians, 0).X[:4]
	for _, units := range [][3]float64{{1e6, 1, 1}, {1e-5, 1e4, 1}, {1, 1e-6, 1e5}, {1e3, 1e6, 1e-6}} {
		scaled := e
		substitute := func(text string, factor float64) string {
			return fmt.Sprintf("%g*(%s)", factor, regexp.MustCompile(`\bb\b`).ReplaceAllString(text, fmt.Sprintf("(b/%g)", units[2])))
		}
		scaled.f, scaled.c = substitute(e.f, units[0]), rows{substitute(e.c[0], units[1]), substitute(e.c[1], 1)}
		scaled.cl, scaled.x0 = vec{25 * units[1], 40}, vec{1, 5 * units[2], 5, 1}
		scaled.lb, scaled.ub = vec{1, units[2], 1, 1}, vec{5, 5 * units[2], 5, 5}
		atEachLevel(t, func(t *testing.T, l level) {
			s := scaled.differentiate(t, l, 0)
			s.X[1] /= units[2]
			wantNear(t, fmt.Sprint("dx in ", units), s.X, want, 1e-5)
			wantDoubts(t, s, 0)
		})
	}
}

func TestSensitivityOfAFlatValley(t *testing.T) {
	each(t, map[string]example{
		"straight": {f: "sq(a + 3*b - p)", x0: vec{1, 1}},
		"curved":   {f: "exp(a + 0.7*b) - p*(a + 0.7*b)", x0: vec{1, 1}},
		"edge":     {f: "p*a", lb: vec{0, 0}, ub: vec{1, 1}, x0: vec{0.5, 0.3}},
	}, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) { wantDoubts(t, e.differentiate(t, l, 2), solver.NotIsolated, "as good") })
	})
}

func TestSensitivityRefusals(t *testing.T) {
	e := example{f: "sq(a - p) + sq(b)", c: rows{"a + b"}, lb: vec{-5, -5}, x0: vec{1, 1}}
	q, p := e.withParameter(1)
	at := solved(t, q, hessians, e.x0, 1e-8).WarmStart()
	refuses := func(s *solver.Solver, at solver.Start, changes solver.Changes, kind error, words ...string) {
		t.Helper()
		_, err := s.Sensitivity(context.Background(), q, at, changes)
		if !errors.Is(err, kind) {
			t.Fatalf("got %v, want %v", err, kind)
		}
		wantWords(t, err.Error(), words...)
	}
	s, one := solver.New(), solver.Changes{Count: 1, Parameters: p}
	refuses(s, at, solver.Changes{Count: -1}, solver.ErrInvalid, "count")
	refuses(s, at, solver.Changes{Count: math.MaxInt}, solver.ErrTooLarge)
	refuses(s, at, solver.Changes{Parameters: p}, solver.ErrInvalid, "only 0 changes")
	refuses(s, at, solver.Changes{Count: 1, Gradient: vec{1}}, solver.ErrInvalid, "gradient has length 1")
	refuses(s, at, solver.Changes{Count: 1, Omega: vec{inf}}, solver.ErrInvalid, "omega is +Inf")
	refuses(s, solver.Start{X: at.X}, one, solver.ErrInvalid, "multipliers")
	refuses(s, solver.Start{X: vec{-6, 0}, Multipliers: vec{0}}, one, solver.ErrInvalid, "outside its bounds")
	p[0] = 1.1
	refuses(s, at, one, solver.ErrInvalid, "does not solve")
	s.Poll = func() bool { return false }
	refuses(s, at, one, solver.ErrStopped)
}

func TestHessianThatIsNotFinite(t *testing.T) {
	e := example{f: "sq(a - 1) + sq(b - 1)", x0: vec{0, 0}, x: repeat(math.Pow((math.Sqrt(73)-3)/8, 2), 2)}
	cusp := e.problem()
	cusp.Objective = func(x vec) (f float64, _ error) {
		for _, v := range x {
			f += (v-1)*(v-1) + math.Pow(math.Abs(v), 1.5)
		}
		return f, nil
	}
	cusp.Gradient = func(g, x vec) error {
		for j, v := range x {
			g[j] = 2*(v-1) + 1.5*math.Copysign(math.Sqrt(math.Abs(v)), v)
		}
		return nil
	}
	exact := func(h, x vec, sigma float64, _ vec) error {
		copy(h, vec{sigma * (2 + 0.75/math.Sqrt(math.Abs(x[0]))), 0, sigma * (2 + 0.75/math.Sqrt(math.Abs(x[1])))})
		return nil
	}
	never := func(_, _ vec, _ float64, _ vec) error { return solver.ErrUndefined }
	each(t, map[string]func(h, x vec, sigma float64, w vec) error{"at the start": exact, "anywhere": never},
		func(t *testing.T, hessian func(h, x vec, sigma float64, w vec) error) {
			p := *cusp
			p.Hessian = hessian
			for _, method := range []solver.Method{solver.MALM, solver.Paper} {
				s := solver.New()
				s.Options.Method = method
				e.wantSolved(t, solveWith(t, s, &p, hessians, solver.Start{X: e.x0}))
			}
			p.M, p.CUpper, p.RowGaps = 1, vec{9}, []solver.Gap{solver.NoHessian} // beside a quasi-Newton estimate
			p.Constraints = func(c, x vec) error { c[0] = x[0] + x[1]; return nil }
			p.Jacobian = func(values, _ vec) error { copy(values, vec{1, 1}); return nil }
			e.wantSolved(t, solveWith(t, solver.New(), &p, hessians, solver.Start{X: e.x0}))
		})
}
