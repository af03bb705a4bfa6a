package solver_test

import (
	"math"
	"testing"

	"malm/solver"
)

func TestStartsOnAndOutsideBounds(t *testing.T) {
	table := map[string]example{}
	for name, x0 := range map[string]vec{"lower": {0, 0}, "upper": {0.5, 2}, "below": {-7, -1e-9}, "above": {1e9, 3}, "solution": {0.5, 0.25}} {
		table["box/"+name] = example{f: rosenbrock, lb: vec{0, 0}, ub: vec{0.5, 2}, x0: x0, x: vec{0.5, 0.25}}
		table["row/"+name] = example{f: "a*log(a) - sqrt(b)", c: rows{"b - 4*a"}, cu: vec{-1}, lb: vec{0, 0}, ub: vec{0.5, 2}, x0: x0, x: vec{0.5, 1}}
	}
	solveAll(t, table)
}

func TestUnusualBounds(t *testing.T) {
	solveAll(t, map[string]example{
		"narrow":          {f: rosenbrock, lb: vec{0.5, -inf}, ub: vec{0.5 + 1e-9, inf}, x0: vec{0, 0}, x: vec{0.5, 0.25}},
		"one digit wide":  {f: rosenbrock, lb: vec{0.5, -inf}, ub: vec{math.Nextafter(0.5, 1), inf}, x0: vec{0, 0}, x: vec{0.5, 0.25}},
		"wide":            {f: rosenbrock, lb: repeat(-1e15, 2), ub: repeat(1e15, 2), x0: vec{-1.2, 1}, x: vec{1, 1}},
		"far and active":  {noisy: true, f: "-a + sq(b)", ub: vec{1e12, inf}, x0: vec{0, 1}, x: vec{1e12, 0}, within: 1e-2}, // differences of f = −1e12 resolve no more
		"far from zero":   {f: "sq(a - 1000000.5) + sq(b - a)", lb: vec{1e6, 0}, ub: vec{1e6 + 1, inf}, x0: vec{0, 0}, x: vec{1000000.5, 1000000.5}, within: 1e-10},
		"infinite slope":  {f: "sqrt(a) + sq(b - 1)", lb: vec{0, 0}, x0: vec{1, 3}, x: vec{0, 1}},
		"unused unknown":  {f: "sq(a - 1)", lb: vec{0, 0}, x0: vec{3, 3}, x: vec{1}},
		"near a bound":    {f: "a - 1e-5*log(a)", lb: vec{0}, x0: vec{1}, x: vec{1e-5}, within: 1e-7},
		"tiny start":      {f: "sq(a - 3) + sq(b - 2)", lb: vec{0, 0}, x0: vec{1e-10, 1e-10}, x: vec{3, 2}},
		"tiny free start": {f: rosenbrock, x0: vec{1e-8, 1e-8}, x: vec{1, 1}},
		"huge start":      {f: "sq(a - 3) + sq(b - 2)", c: rows{"a + b"}, cu: vec{3}, x0: vec{1e9, -1e8}, x: vec{2, 1}},
	})
}

func TestFixedVariables(t *testing.T) {
	e := example{f: "sq(a) + sq(b) + 3*c", c: rows{"a + b + 2*c - 6"}, lb: vec{-inf, -inf, 1}, ub: vec{inf, inf, 1}, x0: vec{0, 0, 7}, x: vec{2, 2, 1}}
	atEachLevel(t, func(t *testing.T, l level) {
		r := e.solve(t, l)
		e.wantSolved(t, r)
		wantNear(t, "y", r.Multipliers, vec{4}, 1e-6)
		if l > values {
			wantNear(t, "z", r.BoundMultipliers, vec{0, 0, -5}, 1e-6)
		} else if !math.IsNaN(r.BoundMultipliers[2]) {
			t.Errorf("z is %g, although it would need a call outside the bounds", r.BoundMultipliers)
		}
	})
}

func TestEveryVariableFixed(t *testing.T) {
	atEachLevel(t, func(t *testing.T, l level) {
		e := example{f: "a*b", c: rows{"a + b - 3"}, lb: vec{1, 2}, ub: vec{1, 2}, x0: vec{0, 0}, x: vec{1, 2}}
		e.wantSolved(t, e.solve(t, l))
		e.c = rows{"a + b - 4"}
		wantStatus(t, e.solve(t, l), solver.Infeasible, "row 0")
		e.omega = vec{0.1}
		e.wantSolved(t, e.solve(t, l))
	})
}

func TestFreeRowsHaveNoEffect(t *testing.T) {
	for _, omega := range (vec{0, 1e-6}) {
		e := example{f: "-a - b", c: rows{"exp(a)*b", "sq(a) + sq(b)"}, cl: vec{-inf, 2}, cu: vec{inf, 2}, omega: vec{omega, 0}, x0: vec{2, 1}, x: vec{1, 1}}
		atEachLevel(t, func(t *testing.T, l level) {
			r := e.solve(t, l)
			e.wantSolved(t, r)
			wantNear(t, "y", r.Multipliers, vec{0, -0.5}, 1e-6)
		})
	}
}

func TestLimitsAtNoLimitAreAbsent(t *testing.T) {
	e := example{f: "a", lb: vec{-solver.NoLimit}, ub: vec{solver.NoLimit}, x0: vec{0}}
	r, err := solver.New().Solve(t.Context(), e.problem(), solver.Start{X: e.x0})
	if err != nil {
		t.Fatal(err)
	}
	wantStatus(t, r, solver.Unbounded)
}

func TestDegenerateProblems(t *testing.T) {
	solveAll(t, map[string]example{
		"equality three times":       {f: "-a - b", c: rows{"sq(a) + sq(b) - 2", "sq(a) + sq(b) - 2", "6 - 3*sq(a) - 3*sq(b)"}, x0: vec{2, 1}, x: vec{1, 1}},
		"four rows in a corner":      {f: "-a - b", c: rows{"a", "b", "a + b", "sq(a) + sq(b)"}, cu: vec{1, 1, 2, 2}, x0: vec{0, -3}, x: vec{1, 1}},
		"row repeats a bound":        {f: "a + sq(b - 1)", c: rows{"a"}, cl: vec{0}, lb: vec{0, 0}, x0: vec{2, 2}, x: vec{0, 1}},
		"equality as inequalities":   {f: "sq(a) + sq(b)", c: rows{"a + b", "a + b"}, cl: vec{2, -inf}, cu: vec{inf, 2}, x0: vec{5, 0}, x: vec{1, 1}},
		"no interior":                {f: "sq(a - 1) + sq(b - 2)", c: rows{"a + b"}, cu: vec{0}, lb: vec{0, 0}, x0: vec{1, 1}, x: vec{0, 0}},
		"row that is always zero":    {f: "sq(a - 1)", c: rows{"0*a"}, x0: vec{5}, x: vec{1}},
		"weakly active bound":        {f: "sq(a) + sq(b - 1)", lb: vec{0, 0}, x0: vec{2, 2}, x: vec{0, 1}, within: 1e-4},
		"weakly active row":          {f: "sq(a - 1) + sq(b - 1)", c: rows{"sq(a) + sq(b)"}, cu: vec{2}, x0: vec{0, 0}, x: vec{1, 1}, within: 1e-4},
		"singular Hessian":           {f: "sq(a + 10*b) + 5*sq(c - d) + sq(sq(b - 2*c)) + 10*sq(sq(a - d))", x0: vec{3, -1, 0, 1}, x: vec{0, 0, 0, 0}, within: 5e-3},
		"no multipliers/cusp":        {f: "sq(a - 2) + sq(b)", c: rows{"cube(1 - a) - b"}, cl: vec{0}, lb: vec{0, 0}, x0: vec{-2, -2}, x: vec{1, 0}, within: 1e-2},
		"no multipliers/discs touch": {f: "b", c: rows{"sq(a - 1) + sq(b)", "sq(a + 1) + sq(b)"}, cu: vec{1, 1}, x0: vec{1, 1}, x: vec{0, 0}, within: 1e-3},
		"no multipliers/one point":   {f: "a + b", c: rows{"sq(a) + sq(b)"}, x0: vec{1, 2}, x: vec{0, 0}, within: 1e-3},
		"complementarity":            {f: "sq(a - 1) + sq(b + 1)", c: rows{"a*b"}, lb: vec{0, 0}, x0: vec{2, 1}, x: vec{1, 0}},
	})
}
