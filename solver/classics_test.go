package solver_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"malm/solver"
)

const rosenbrock = "100*sq(b - sq(a)) + sq(1 - a)"

// classics have hard rows and one minimiser near the start. "hs" numbers are Hock and Schittkowski's (1981).
var classics = map[string]example{
	"rosenbrock": {f: rosenbrock, x0: vec{-1.2, 1}, x: vec{1, 1}},
	"beale":      {f: "sq(1.5 - a + a*b) + sq(2.25 - a + a*sq(b)) + sq(2.625 - a + a*cube(b))", x0: vec{1, 1}, x: vec{3, 0.5}},
	"circle":     {f: "-a - b", c: rows{"sq(a) + sq(b) - 2"}, x0: vec{2, 1}, x: vec{1, 1}},
	"hs6":        {f: "sq(1 - a)", c: rows{"10*(b - sq(a))"}, x0: vec{-1.2, 1}, x: vec{1, 1}},
	"hs7":        {f: "log(1 + sq(a)) - b", c: rows{"sq(1 + sq(a)) + sq(b) - 4"}, x0: vec{2, 2}, x: vec{0, math.Sqrt(3)}},
	"hs10":       {f: "a - b", c: rows{"-3*sq(a) + 2*a*b - sq(b) + 1"}, cl: vec{0}, x0: vec{-10, 10}, x: vec{0, 1}},
	"hs14": {f: "sq(a - 2) + sq(b - 1)", c: rows{"a - 2*b + 1", "sq(a)/4 + sq(b)"}, cl: vec{0, -inf}, cu: vec{0, 1},
		x0: vec{2, 2}, x: vec{(math.Sqrt(7) - 1) / 2, (math.Sqrt(7) + 1) / 4}},
	"hs35": {f: "9 - 8*a - 6*b - 4*c + 2*sq(a) + 2*sq(b) + sq(c) + 2*a*b + 2*a*c", c: rows{"a + b + 2*c"}, cu: vec{3},
		lb: vec{0, 0, 0}, x0: vec{0.5, 0.5, 0.5}, x: vec{4.0 / 3, 7.0 / 9, 4.0 / 9}},
	"hs39": {f: "-a", c: rows{"b - cube(a) - sq(c)", "sq(a) - b - sq(d)"}, x0: vec{2, 2, 2, 2}, x: vec{1, 1, 0, 0}},
	"hs43": {f: "sq(a) + sq(b) + 2*sq(c) + sq(d) - 5*a - 5*b - 21*c + 7*d", cu: vec{8, 10, 5}, x0: vec{0, 0, 0, 0}, x: vec{0, 1, 2, -1},
		c: rows{"sq(a) + sq(b) + sq(c) + sq(d) + a - b + c - d", "sq(a) + 2*sq(b) + sq(c) + 2*sq(d) - a - d", "2*sq(a) + sq(b) + sq(c) + 2*a - b - d"}},
	"hs71": {f: "a*d*(a + b + c) + c", c: rows{"a*b*c*d", "sq(a) + sq(b) + sq(c) + sq(d)"}, cl: vec{25, 40}, cu: vec{inf, 40},
		lb: repeat(1, 4), ub: repeat(5, 4), x0: vec{1, 5, 5, 1}, x: vec{1, 4.7429996, 3.8211500, 1.3794083}},
	"linear program": {f: "-3*a - 5*b", c: rows{"2*b", "3*a + 2*b"}, cu: vec{12, 18}, lb: vec{0, 0}, ub: vec{4, inf}, x0: vec{1, 1}, x: vec{2, 6}},
	"entropy": {f: "a*log(a) + b*log(b/2) + c*log(c/5)", c: rows{"a + b + c - 1"}, lb: vec{0, 0, 0}, x0: vec{1, 1, 1},
		x: vec{0.125, 0.25, 0.625}},
	"tin can": {f: "sq(a) + a*b", c: rows{"sq(a)*b"}, cl: vec{2}, lb: vec{0, 0}, x0: vec{3, 3}, x: vec{1, 2}},
}

func TestClassics(t *testing.T) { solveAll(t, classics) }

// rescaled is e with f multiplied by objective, row 0 by row and unknown 0 by variable.
func (e example) rescaled(objective, row, variable float64) *solver.Problem {
	substitute := func(text string, factor float64) string {
		return fmt.Sprintf("%g*(%s)", factor, firstUnknown.ReplaceAllString(text, fmt.Sprintf("(a/%g)", variable)))
	}
	e.f, e.c = substitute(e.f, objective), slices.Clone(e.c)
	e.lb, e.ub, e.cl, e.cu = scaleFirst(e.lb, variable), scaleFirst(e.ub, variable), scaleFirst(e.cl, row), scaleFirst(e.cu, row)
	e.omega = scaleFirst(e.omega, row*row)
	for i := range e.c {
		e.c[i], row = substitute(e.c[i], row), 1
		if e.omega != nil {
			e.omega[i] /= objective
		}
	}
	return e.problem()
}

func scaleFirst(values vec, factor float64) vec {
	if values = slices.Clone(values); values != nil {
		values[0] *= factor
	}
	return values
}

func TestUnitsDoNotChangeTheAnswer(t *testing.T) {
	table := map[string]example{
		"soft circles": {f: "-a - 1.3*b", c: rows{"sq(a+0.01) + sq(b) - 2", "sq(a-0.01) + sq(b) - 2"}, x0: vec{2, 1},
			omega: repeat(1e-4, 2), x: circleMinimiser(0.01, 0, 1e-4)},
		"soft disc": {f: "-a", c: rows{"sq(a)+sq(b)"}, cu: vec{1}, omega: vec{12}, x0: vec{0.1, 0.5}, x: vec{2, 0}},
	}
	maps.Copy(table, classics)
	each(t, table, func(t *testing.T, e example) {
		changes := map[string]vec{}
		for _, factor := range (vec{1e-6, 1e6}) {
			changes[fmt.Sprint("f*", factor)], changes[fmt.Sprint("x*", factor)] = vec{factor, 1, 1}, vec{1, 1, factor}
			if e.c != nil {
				changes[fmt.Sprint("row*", factor)] = vec{1, factor, 1}
			}
		}
		each(t, changes, func(t *testing.T, by vec) {
			atEachLevel(t, func(t *testing.T, l level) {
				r := solveWith(t, solver.New(), e.rescaled(by[0], by[1], by[2]), l, solver.Start{X: scaleFirst(e.x0, by[2])})
				r.X[0] /= by[2]
				e.within = 1e-5
				e.wantSolved(t, r)
			})
		})
	})
}

var firstUnknown = regexp.MustCompile(`\ba\b`)

// With small unknowns a slope near 1 changes f very little, so a barrier that seems negligible may not be.
func TestSmallUnitsLeaveNoBarrierInTheAnswer(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		u, v, w := math.Pow(10, -2*random.Float64()), math.Pow(10, -2*random.Float64()), math.Pow(10, -4-4*random.Float64())
		units := strings.NewReplacer("A", fmt.Sprintf("(a/%g)", u), "B", fmt.Sprintf("(b/%g)", v), "W", fmt.Sprint(w))
		truss := example{f: units.Replace("W*A*sqrt(1 + sq(B))"), cu: vec{1, 1}, lb: vec{0.2 * u, 0.1 * v}, ub: vec{4 * u, 1.6 * v}, x0: vec{u, v},
			c: rows{units.Replace("0.124*sqrt(1 + sq(B))*(8/A + 1/(A*B))"), units.Replace("0.124*sqrt(1 + sq(B))*(8/A - 1/(A*B))")}}
		r := truss.solve(t, hessians)
		wantStatus(t, r, solver.Converged)
		wantNear(t, "weight", vec{r.Objective / w}, vec{1.50865242}, 1e-7)
	}
}
