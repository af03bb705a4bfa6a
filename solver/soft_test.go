package solver_test

import (
	"fmt"
	"math"
	"math/big"
	"testing"

	"malm/solver"
)

var omegas = vec{1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12}

// circleMinimiser minimises −a − 1.3b + ‖c‖²/(2ω) for c = (u + 2εa + d, u − 2εa − d), u = a² + b² + ε² − 2.
// With w = 4u/ω, stationarity gives b = 1.3/w and a = (1 − 4εd/ω)/(w + 8ε²/ω), and w is found by bisection.
func circleMinimiser(eps, d, omega float64) vec {
	point := func(w float64) vec { return vec{(1 - 4*eps*d/omega) / (w + 8*eps*eps/omega), 1.3 / w} }
	low, high := 1e-3, 1e3
	for range 100 {
		w := (low + high) / 2
		if x := point(w); x[0]*x[0]+x[1]*x[1]+eps*eps-2 > w*omega/4 {
			low = w
		} else {
			high = w
		}
	}
	return point(low)
}

func TestCircles(t *testing.T) {
	for _, omega := range omegas {
		table := map[string]example{}
		include := func(name string, eps, d float64, c ...string) {
			table[fmt.Sprintf("omega=%g,%s", omega, name)] = example{f: "-a - 1.3*b", c: c, x0: vec{2, 1},
				omega: repeat(omega, 2), x: circleMinimiser(eps, d, omega)}
		}
		for _, eps := range (vec{1e-1, 1e-2, 1e-4, 1e-6, 0}) {
			include(fmt.Sprint("shift=", eps), eps, 0, fmt.Sprintf("sq(a+%g) + sq(b) - 2", eps), fmt.Sprintf("sq(a-%g) + sq(b) - 2", eps))
		}
		for _, d := range (vec{1, 1e-2, 1e-4}) {
			include(fmt.Sprint("gap=", d), 0, d, fmt.Sprint("sq(a) + sq(b) - 2 + ", d), fmt.Sprint("sq(a) + sq(b) - 2 - ", d))
		}
		each(t, table, func(t *testing.T, e example) {
			r := e.solve(t, hessians)
			e.wantSolved(t, r)
			wantSteps(t, r, 40)
		})
	}
}

// ridge minimises ‖x − centre‖²/2 + ‖Ax − b‖²/(2ω) in 300-bit arithmetic.
func ridge(a []vec, b, centre vec, omega float64) vec {
	n := len(centre)
	system := make([][]*big.Float, n)
	for j := range n {
		for range n {
			system[j] = append(system[j], exact(0))
		}
		system[j][j] = exact(omega)
		system[j] = append(system[j], mul(exact(omega), exact(centre[j])))
		for i, row := range a {
			for k, value := range append(row[:n:n], b[i]) {
				system[j][k] = add(system[j][k], mul(exact(row[j]), exact(value)))
			}
		}
	}
	for pivot := range n {
		for j := range n {
			for k := n; k >= pivot && j != pivot; k-- {
				system[j][k] = sub(system[j][k], mul(quo(system[j][pivot], system[pivot][pivot]), system[pivot][k]))
			}
		}
	}
	x := make(vec, n)
	for j := range x {
		x[j], _ = quo(system[j][n], system[j][j]).Float64()
	}
	return x
}

func TestMoreLinearRowsThanUnknowns(t *testing.T) {
	rankTwo := []vec{{1, 2, 3}, {1, -1, 0}, {2, 1, 3}, {0, 3, 3}, {2, 4, 6}}
	fullRank := []vec{{1, 2, 3}, {1, -1, 0}, {2, 1, 3}, {0, 3, 3}, {1, 0, 0}}
	each(t, map[string]struct {
		a []vec
		b vec
	}{
		"redundant": {rankTwo, vec{6, 0, 6, 6, 12}}, "inconsistent": {rankTwo, vec{6, 1, 5, 7, 12}},
		"overdetermined": {fullRank, vec{6, 1, 5, 7, 2}},
	}, func(t *testing.T, system struct {
		a []vec
		b vec
	}) {
		for _, omega := range omegas {
			t.Run(fmt.Sprint(omega), func(t *testing.T) {
				e := example{f: "(sq(a-1) + sq(b+2) + sq(c-0.3))/2", x0: vec{0, 0, 0}, omega: repeat(omega, 5),
					x: ridge(system.a, system.b, vec{1, -2, 0.3}, omega)}
				for i, row := range system.a {
					e.c = append(e.c, fmt.Sprintf("%g*a + %g*b + %g*c - %g", row[0], row[1], row[2], system.b[i]))
				}
				r := e.solve(t, hessians)
				e.wantSolved(t, r)
				wantSteps(t, r, 20)
			})
		}
	})
}

func TestSoftInequalitiesAndMixedOmega(t *testing.T) {
	solveAll(t, map[string]example{
		"violated above":   {f: "sq(a-3)/2", c: rows{"a"}, cu: vec{1}, omega: vec{1}, x0: vec{0}, x: vec{2}},
		"violated below":   {f: "sq(a+3)/2", c: rows{"a"}, cl: vec{1}, cu: vec{2}, omega: vec{3}, x0: vec{5}, x: vec{-2}},
		"not violated":     {f: "sq(a-3)/2", c: rows{"a"}, cl: vec{1}, cu: vec{4}, omega: vec{1e-8}, x0: vec{9}, x: vec{3}},
		"contradictory":    {noisy: true, f: "sq(b-a)", c: rows{"a", "a"}, cl: vec{2, -inf}, cu: vec{inf, 1}, omega: vec{1e-6, 3e-6}, x0: vec{0, 0}, x: vec{1.75, 1.75}},
		"hard beats soft":  {f: "sq(b)", c: rows{"a+b", "a"}, cl: vec{1, 3}, cu: vec{1, inf}, omega: vec{0, 0.5}, x0: vec{0, 0}, x: vec{2, -1}},
		"bound beats soft": {noisy: true, f: "sq(b-a)", c: rows{"a-5"}, ub: vec{1, inf}, omega: vec{1e-9}, x0: vec{0, 0}, x: vec{1, 1}},
		"ten decades":      {f: "a + b + c", c: rows{"a-1", "b-1", "c-1"}, omega: vec{1e-8, 0, 100}, x0: vec{0, 0, 0}, x: vec{1 - 1e-8, 1, -99}},
		"disc":             {f: "-a", c: rows{"sq(a)+sq(b)"}, cu: vec{1}, omega: vec{12}, x0: vec{0.1, 0.5}, x: vec{2, 0}},
		"discs apart": {noisy: true, f: "b", c: rows{"sq(a-2)+sq(b)", "sq(a+2)+sq(b)"}, cu: vec{1, 1}, omega: vec{1e-8, 1e-8},
			x0: vec{1, 1}, x: vec{0, 0}},
	})
}

func TestMethodsOnHardRows(t *testing.T) {
	for _, method := range []solver.Method{solver.MALM, solver.Paper, solver.ALM, solver.Penalty} {
		t.Run(string(method), func(t *testing.T) {
			each(t, classics, func(t *testing.T, e example) {
				s := solver.New()
				s.Options.Method = method
				e.wantSolved(t, solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0}))
			})
		})
	}
}

func TestPaperMethod(t *testing.T) {
	table := map[string]example{
		"hard row": {f: "a + 2*b", c: rows{"sq(a) + sq(b) - 5"}, x0: vec{-2, -0.5}, x: vec{-1, -2}},
		"bound and inequality": {f: "a + 2*b", c: rows{"sq(a) + sq(b)"}, cu: vec{25}, lb: vec{-inf, -3},
			x0: vec{-2, -0.5}, x: vec{-4, -3}},
		"soft inequalities": {f: "sq(b-a)", c: rows{"a", "a"}, cl: vec{2, -inf}, cu: vec{inf, 1}, omega: vec{1e-6, 3e-6},
			x0: vec{0, 0}, x: vec{1.75, 1.75}},
	}
	for _, omega := range omegas {
		table[fmt.Sprint("shifted circles,omega=", omega)] = example{f: "-a - 1.3*b", x0: vec{2, 1}, omega: repeat(omega, 2),
			c: rows{"sq(a+0.01) + sq(b) - 2", "sq(a-0.01) + sq(b) - 2"}, x: circleMinimiser(0.01, 0, omega)}
		table[fmt.Sprint("clashing circles,omega=", omega)] = example{f: "-a - 1.3*b", x0: vec{2, 1}, omega: repeat(omega, 2),
			c: rows{"sq(a) + sq(b) - 2 + 0.01", "sq(a) + sq(b) - 2 - 0.01"}, x: circleMinimiser(0, 0.01, omega)}
	}
	each(t, table, func(t *testing.T, e example) {
		s := solver.New()
		s.Options.Method = solver.Paper
		r := solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0})
		e.wantSolved(t, r)
		wantNear(t, "the first ω̃", vec{r.History[0].OmegaTilde}, vec{0.1}, 0)
		for k, step := range r.History[1:] {
			if before := r.History[k].OmegaTilde; step.OmegaTilde > before {
				t.Fatalf("ω̃ rises from %g to %g at step %d", before, step.OmegaTilde, k+2)
			}
		}
	})
}

func TestPenaltyMethodOnSoftRows(t *testing.T) {
	for _, omega := range omegas[:4] {
		e := example{f: "-a - 1.3*b", c: rows{"sq(a+0.01) + sq(b) - 2", "sq(a-0.01) + sq(b) - 2"}, x0: vec{2, 1},
			omega: repeat(omega, 2), x: circleMinimiser(0.01, 0, omega)}
		s := solver.New()
		s.Options.Method = solver.Penalty
		e.wantSolved(t, solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0}))
	}
}

func TestMultipliersOfInconsistentRows(t *testing.T) {
	const omega = 1e-10
	r := example{f: "sq(b)", c: rows{"a - 1", "a + 1"}, omega: repeat(omega, 2), x0: vec{3, 3}}.solve(t, hessians)
	wantStatus(t, r, solver.Converged)
	wantNear(t, "y", r.Multipliers, vec{1 / omega, -1 / omega}, 1e-8)
	if math.Abs(r.Penalty*omega-1) > 1e-12 || r.Violation != 0 {
		t.Errorf("the penalty is %g and the violation %g", r.Penalty, r.Violation)
	}
}
