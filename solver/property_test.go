package solver_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"malm/solver"
)

// TestMain seeds the property tests. Flags on the command line override these.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "200", "rapid.nofailfile": "true", "rapid.shrinktime": "1s"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// planted is a convex problem that was built around its solution x: f = gᵀ(v − x) + ‖R(v − x)‖²/2 and c = Av.
type planted struct {
	*solver.Problem
	x, x0 vec
	value float64
}

// plantLimits returns limits around a value, and a multiplier that suits them.
func plantLimits(t *rapid.T, value float64) (low, high, multiplier float64) {
	size := float64(rapid.IntRange(0, 4).Draw(t, "multiplier"))
	far := rapid.SampledFrom(vec{inf, 1, 100, 0.01}).Draw(t, "distance")
	switch rapid.SampledFrom([]string{"inactive", "lower", "upper", "equal"}).Draw(t, "kind") {
	case "lower":
		return value, value + far, size
	case "upper":
		return value - far, value, -size
	case "equal":
		return value, value, size - 2
	}
	return value - far, value + 2*far, 0
}

func plant(t *rapid.T, curved bool) planted {
	n, m := rapid.IntRange(1, 8).Draw(t, "n"), rapid.IntRange(0, 10).Draw(t, "m")
	draw := func(name string, most int) vec {
		values := make(vec, n)
		for j, value := range rapid.SliceOfN(rapid.IntRange(-most, most), n, n).Draw(t, name) {
			values[j] = float64(value)
		}
		return values
	}
	p := &solver.Problem{N: n, M: m}
	q, g := planted{Problem: p, x: draw("x", 5), x0: draw("x0", 20)}, make(vec, n)
	var a vec
	var factor []vec
	for j, x := range q.x {
		low, high, z := plantLimits(t, x)
		p.XLower, p.XUpper, g[j] = append(p.XLower, low), append(p.XUpper, high), z
		if curved {
			unit := make(vec, n)
			unit[j] = 1
			factor = append(factor, unit, draw("factor", 3))
		}
	}
	for range m {
		row, omega := draw("row", 3), rapid.SampledFrom(vec{0, 0, 1, 0x1p-10, 0x1p-30}).Draw(t, "omega")
		low, high, y := plantLimits(t, floats.Dot(row, q.x))
		p.CLower, p.CUpper, p.Omega = append(p.CLower, low+omega*y), append(p.CUpper, high+omega*y), append(p.Omega, omega)
		a, q.value = append(a, row...), q.value+omega*y*y/2
		floats.AddScaled(g, y, row)
	}
	p.Objective = func(x vec) (float64, error) {
		d := floats.SubTo(make(vec, n), x, q.x)
		f := floats.Dot(g, d)
		for _, row := range factor {
			f += math.Pow(floats.Dot(row, d), 2) / 2
		}
		return f, nil
	}
	p.Gradient = func(gradient, x vec) error {
		copy(gradient, g)
		for _, row := range factor {
			floats.AddScaled(gradient, floats.Dot(row, x)-floats.Dot(row, q.x), row)
		}
		return nil
	}
	p.Constraints = func(c, x vec) error {
		for i := range c {
			c[i] = floats.Dot(a[i*n:][:n], x)
		}
		return nil
	}
	p.Jacobian = func(values, _ vec) error { copy(values, a); return nil }
	p.Hessian = func(values, _ vec, sigma float64, _ vec) error {
		clear(values)
		for _, row := range factor {
			for j := range n {
				floats.AddScaled(values[j*(j+1)/2:][:j+1], sigma*row[j], row[:j+1])
			}
		}
		return nil
	}
	return q
}

func TestPlantedSolutionIsFound(t *testing.T) {
	each(t, map[string]bool{"quadratic": true, "linear": false}, func(t *testing.T, curved bool) {
		atEachLevel(t, func(t *testing.T, l level) {
			rapid.Check(t, func(t *rapid.T) {
				q := plant(t, curved)
				r := solveWith(t, solver.New(), q.Problem, l, solver.Start{X: q.x0})
				wantStatus(t, r, solver.Converged)
				wantNear(t, "value", vec{r.Objective + r.Penalty}, vec{q.value}, 1e-5)
				if wantSteps(t, r, ampleSteps); curved {
					wantNear(t, "x", r.X, q.x, 1e-3) // a limit whose multiplier is 0 leaves the square root of tol
				}
			})
		})
	})
}

// contradicted adds the hard rows Σx ≥ 1 and Σx ≤ 0.
func contradicted(p *solver.Problem) *solver.Problem {
	q := *p
	q.M, q.CLower, q.CUpper, q.Omega = p.M+2, append(q.CLower, 1, -inf), append(q.CUpper, inf, 0), append(q.Omega, 0, 0)
	q.Constraints = func(c, x vec) error {
		c[p.M], c[p.M+1] = floats.Sum(x), floats.Sum(x)
		return p.Constraints(c[:p.M], x)
	}
	q.Jacobian = func(values, x vec) error {
		copy(values[p.M*p.N:], repeat(1, 2*p.N))
		return p.Jacobian(values, x)
	}
	return &q
}

func TestInfeasibleLinearProgramEndsPromptly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q := plant(t, false)
		p := contradicted(q.Problem)
		r := solveWith(t, solver.New(), p, hessians, solver.Start{X: q.x0})
		if wantStatus(t, r, solver.Infeasible); !leastViolation(p, r) {
			t.Fatalf("the violation can be reduced from %g", r.X)
		}
		wantSteps(t, r, ampleSteps)
	})
}

// nonconvex returns a problem in a box, with rows that some point in it meets.
func nonconvex(random *rand.Rand) example {
	n := 1 + random.IntN(4)
	name := func() string { return string(rune('a' + random.IntN(n))) }
	sum := func() string {
		text := name()
		for range 1 + random.IntN(3) {
			shapes := []string{"%[1]s*%[2]s", "sq(%[1]s - %[2]s + 1)", "sin(%[1]s + %[2]s)", "exp(%[1]s - %[2]s/2)", "cube(%[1]s) - %[2]s"}
			text += fmt.Sprintf(" + %.2f*(%s)", 2*random.NormFloat64(), fmt.Sprintf(shapes[random.IntN(len(shapes))], name(), name()))
		}
		return text
	}
	e, feasible := example{f: sum(), lb: repeat(-3, n), ub: repeat(3, n)}, make(vec, n)
	for j := range n {
		e.x0, feasible[j] = append(e.x0, 3*random.NormFloat64()), 4*random.Float64()-2
	}
	for range random.IntN(5) {
		e.c, e.omega = append(e.c, sum()), append(e.omega, vec{0, 0, 1, 1e-6}[random.IntN(4)])
	}
	e.cl = make(vec, len(e.c))
	_ = e.problem().Constraints(e.cl, feasible)
	for _, low := range e.cl {
		e.cu = append(e.cu, low+vec{0, 1, inf}[random.IntN(3)])
	}
	return e
}

// leastViolation reports whether the hard rows' squared violation is positive and stationary in the box.
func leastViolation(p *solver.Problem, r *solver.Result) bool {
	rowsAlone, y := *p, make(vec, p.M)
	for i, c := range r.Constraints {
		if low, high := rowLimits(p, i); p.Omega[i] == 0 {
			y[i] = max(low, min(c, high)) - c
		}
	}
	rowsAlone.Objective = nil
	_, _, _, slope, _ := evaluate(&rowsAlone, hessians, r.X, y)
	for j, x := range r.X {
		if math.Abs(max(p.XLower[j], min(x-slope[j], p.XUpper[j]))-x) > 1e-4*max(1, largest(y)) {
			return false
		}
	}
	return largest(y) > 1e-8
}

func TestStatusIsTrueOnNonconvexProblems(t *testing.T) {
	atEachLevel(t, func(t *testing.T, l level) {
		rapid.Check(t, func(t *rapid.T) {
			e := nonconvex(rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)))
			t.Logf("%+v", e)
			r := e.solve(t, l)
			if r.Status == solver.Unbounded || r.Status == solver.Infeasible && !leastViolation(e.problem(), r) {
				t.Fatalf("false status at %g: %s", r.X, r.Message)
			}
		})
	})
}
