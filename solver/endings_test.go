package solver_test

import (
	"math"
	"testing"

	"malm/solver"
)

func TestInfeasibleEndsAtTheLeastViolation(t *testing.T) {
	each(t, map[string]example{
		"parallel planes":   {f: "sq(a) + sq(b)", c: rows{"a - 1", "a - 3"}, x0: vec{0, 1}, x: vec{2}},
		"user's units":      {f: "sq(a)", c: rows{"1000*(a - 1)", "a - 3"}, x0: vec{0}, x: vec{(1e6 + 3) / (1e6 + 1)}},
		"barely":            {f: "sq(a)", c: rows{"a", "a"}, cl: vec{1.0001, -inf}, cu: vec{inf, 1}, x0: vec{0}, x: vec{1.00005}},
		"negative square":   {f: "a + b", c: rows{"sq(a) + sq(b) + 1"}, x0: vec{1, 2}, x: vec{0, 0}},
		"discs apart":       {f: "b", c: rows{"sq(a - 2) + sq(b)", "sq(a + 2) + sq(b)"}, cu: vec{1, 1}, x0: vec{1, 1}, x: vec{0, 0}},
		"row against box":   {f: "a - b", c: rows{"a + b"}, cl: vec{3}, lb: vec{0, 0}, ub: vec{1, 1}, x0: vec{0.5, 0.5}, x: vec{1, 1}},
		"without objective": {c: rows{"a + b - 1", "a - b", "a - 2"}, x0: vec{0, 0}, x: vec{1, 0.5}},
		"beside a soft row": {f: "sq(b)", c: rows{"a - 1", "a - 3", "a + b"}, omega: vec{0, 0, 1e-6}, x0: vec{0, 1}, x: vec{2}},
		"f has no minimum":  {f: "b", c: rows{"a - 1", "a - 3"}, x0: vec{0, 0}, x: vec{2}},
		"constant row":      {f: "sq(a)", c: rows{"1 + 0*a"}, x0: vec{1}},
	}, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			r := e.solve(t, l)
			wantStatus(t, r, solver.Infeasible, "row ")
			wantNear(t, "x", r.X, e.x, 1e-5)
			wantSteps(t, r, ampleSteps)
		})
	})
}

func TestUnboundedEndsPromptly(t *testing.T) {
	each(t, map[string]example{
		"line":             {f: "a", x0: vec{0}},
		"concave":          {f: "-sq(a) + sq(b)", x0: vec{0, 1}},
		"cubic":            {f: "cube(a)", x0: vec{-1}},
		"exponential":      {f: "-exp(a)", x0: vec{0}},
		"trough":           {f: "sq(a - b) - a", x0: vec{0, 0}},
		"ray":              {f: "-a - b", c: rows{"a - 2*b", "b - 2*a"}, cu: vec{1, 1}, lb: vec{0, 0}, x0: vec{1, 1}},
		"along a parabola": {f: "-a", c: rows{"b - sq(a)"}, x0: vec{1, 1}},
		"above a parabola": {f: "-a", c: rows{"b - sq(a)"}, cl: vec{0}, x0: vec{0, 1}},
		"hyperbola":        {f: "-a", c: rows{"a*b - 1"}, x0: vec{1, 1}},
		"soft row":         {f: "a + b", c: rows{"a - b"}, omega: vec{1e-6}, x0: vec{1, 0}},
		"logarithm":        {f: "-log(a)", lb: vec{0}, x0: vec{1}},
		"square root":      {f: "-sqrt(a)", lb: vec{0}, x0: vec{1}},
	}, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			r := e.solve(t, l)
			wantStatus(t, r, solver.Unbounded)
			wantSteps(t, r, 100)
		})
	})
}

func TestDistantMinimaAreNotUnbounded(t *testing.T) {
	solveAll(t, map[string]example{
		"far":            {f: "sq(a/1e9 - 1)", x0: vec{1}, x: vec{1e9}},
		"deep":           {noisy: true, f: "1e22*(sq(a - 1) - 1)", x0: vec{0}, x: vec{1}},
		"exponential":    {f: "-exp(a)", ub: vec{60}, x0: vec{0}, x: vec{60}},
		"off the row":    {f: "-cube(a)", c: rows{"a - 1"}, x0: vec{10}, x: vec{1}},
		"slow logarithm": {f: "a/1e8 - log(a)", lb: vec{0}, x0: vec{1}, x: vec{1e8}, within: 1e-4},
	})
}

func TestFlatDirectionIsNotUnbounded(t *testing.T) {
	solveAll(t, map[string]example{
		"in a free row": {f: "-a - b + 2*c", c: rows{"3*a - 2*b + c - 3*d + 2*e"}, cl: vec{-inf}, cu: vec{inf},
			lb: vec{-1, -3, 0, -inf, 4}, ub: vec{-1, 3, 1, inf, 4}, x0: vec{13, 14, 2, -5, 0}, x: vec{-1, 3, 0}},
		"in two free rows": {f: "a - 2*b - 3*c", c: rows{"2*a + b - 3*c + 3*d", "-a + b - c - 3*d"}, cl: repeat(-inf, 2),
			lb: vec{-1, -99, -1, -inf}, ub: vec{0, 1, 0, inf}, x0: vec{-1, 18, -19, 11}, x: vec{-1, 1, 0}},
	})
}

func TestSaddlesAndMaximaAreLeft(t *testing.T) {
	type saddle struct {
		example
		least float64
	}
	each(t, map[string]saddle{
		"on a maximum":       {example{f: "sq(sq(a) + sq(b) - 1)", x0: vec{0, 0}}, 0},
		"on a saddle":        {example{f: "sq(a) + sq(sq(b) - 1)", x0: vec{0, 0}}, 0},
		"towards a saddle":   {example{f: "sq(a) + sq(sq(b) - 1)", x0: vec{3, 0}}, 0},
		"cosine":             {example{f: "cos(a) + cos(b)", x0: vec{0, 0}}, -2},
		"top of a circle":    {example{f: "b", c: rows{"sq(a) + sq(b) - 1"}, x0: vec{0, 1}}, -1},
		"top of a soft one":  {example{f: "b", c: rows{"sq(a) + sq(b) - 1"}, omega: vec{1e-8}, x0: vec{0, 1}}, -1},
		"middle eigenvector": {example{f: "sq(a) + 2*sq(b) + 3*sq(c)", c: rows{"sq(a) + sq(b) + sq(c) - 1"}, x0: vec{0, 1, 0}}, 1},
		"centre of a box":    {example{f: "a*b", lb: vec{-1, -1}, ub: vec{1, 1}, x0: vec{0, 0}}, -1},
		"corner of a box":    {example{f: "-sq(a) - sq(b)", lb: vec{0, 0}, ub: vec{1, 1}, x0: vec{0, 0}}, -2},
		"centre of a disc":   {example{f: "-sq(a) - 2*sq(b)", c: rows{"sq(a) + sq(b)"}, cu: vec{1}, x0: vec{0, 0}}, -2},
		"outside a disc":     {example{f: "sq(a - 0.5) + sq(b)", c: rows{"sq(a) + sq(b)"}, cl: vec{1}, x0: vec{-2, 0}}, 0.25},
		"fit of a product":   {example{c: rows{"a*b - 1", "a - b"}, omega: vec{1, 1}, x0: vec{0, 0}}, 0},
		"unequal scales":     {example{f: "1e4*sq(a) + 1e-2*sq(sq(b) - 1)", x0: vec{1, 0}}, 0},
	}, func(t *testing.T, e saddle) {
		atEachLevel(t, func(t *testing.T, l level) {
			r := e.solve(t, l)
			wantStatus(t, r, solver.Converged)
			wantNear(t, "value", vec{r.Objective + r.Penalty}, vec{e.least}, 1e-6)
			wantSteps(t, r, ampleSteps)
		})
	})
}

func TestAwkwardShapes(t *testing.T) {
	solveAll(t, map[string]example{
		"Newton diverges":      {f: "sqrt(1 + sq(a))", x0: vec{100}, x: vec{0}},
		"steep wall":           {f: "exp(a) - 2*a", x0: vec{100}, x: vec{math.Ln2}},
		"plateau":              {f: "-exp(-sq(a))", x0: vec{4}, x: vec{0}},
		"large constant":       {noisy: true, f: "1e6 + " + rosenbrock, x0: vec{-1.2, 1}, x: vec{1, 1}, within: 1e-4},
		"log-sum-exp":          {f: "log(exp(a) + exp(-a) + exp(b) + exp(-b))", x0: vec{50, -20}, x: vec{0, 0}},
		"badly scaled":         {f: "sq(a - 1e6) + sq(b - 2e-6) + sq(a*b - 2)", x0: vec{1, 1}, x: vec{1e6, 2e-6}},
		"far from the circle":  {f: "-a - b", c: rows{"sq(a) + sq(b) - 2"}, x0: vec{1e4, -3e4}, x: vec{1, 1}},
		"near its centre":      {f: "-a - b", c: rows{"sq(a) + sq(b) - 2"}, x0: vec{1e-6, -3e-6}, x: vec{1, 1}},
		"exponential row":      {f: "-a - b", c: rows{"exp(a) + exp(b)"}, cu: vec{2}, x0: vec{30, -5}, x: vec{0, 0}},
		"flat objective first": {f: "sq(sq(a*b - 1)) + sq(a - 1)", c: rows{"a - b"}, x0: vec{0, 0}, x: vec{1, 1}},
		"cubic objective":      {f: "-a*b*c", c: rows{"a + 2*b + 2*c"}, cu: vec{72}, lb: vec{0, 0, 0}, x0: vec{0, 0, 0}, x: vec{24, 12, 12}},
	})
}
