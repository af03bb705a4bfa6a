package solver_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"malm/solver"
)

// curve fits a model in T to exact samples of a function at T = 0.5, 1, … 6.
func curve(model string, truth func(t float64) float64, e example) example {
	for t := 0.5; t <= 6; t += 0.5 {
		e.c = append(e.c, fmt.Sprintf("%s - %g", strings.ReplaceAll(model, "T", fmt.Sprint(t)), truth(t)))
	}
	e.omega = repeat(1, len(e.c))
	return e
}

func TestFits(t *testing.T) {
	decay := func(t float64) float64 { return 3 * math.Exp(-0.7*t) }
	line := rows{"a - 1", "a + b - 3", "a + 2*b - 2", "a + 3*b - 6"}
	ones := repeat(1, 4)
	solveAll(t, map[string]example{
		"line":               {c: line, omega: ones, x0: vec{0, 0}, x: vec{0.9, 1.4}},
		"zero objective":     {f: "0*a", c: line, omega: ones, x0: vec{0, 0}, x: vec{0.9, 1.4}},
		"tiny omega":         {noisy: true, c: line, omega: repeat(1e-12, 4), x0: vec{0, 0}, x: vec{0.9, 1.4}},
		"huge omega":         {c: line, omega: repeat(1e12, 4), x0: vec{0, 0}, x: vec{0.9, 1.4}},
		"weights":            {c: rows{"a - 1", "a - 5"}, omega: vec{1, 3}, x0: vec{0}, x: vec{2}},
		"active bound":       {c: line, omega: ones, ub: vec{inf, 1}, x0: vec{0, 0}, x: vec{1.5, 1}},
		"start on bounds":    {c: line, omega: ones, lb: vec{0, 0}, x0: vec{0, 0}, x: vec{0.9, 1.4}},
		"fixed parameter":    {c: line, omega: ones, lb: vec{0, -inf}, ub: vec{0, inf}, x0: vec{0, 0}, x: vec{0, 25.0 / 14}},
		"hard equality":      {c: append(line[:4:4], "a - b"), omega: vec{1, 1, 1, 1, 0}, x0: vec{0, 0}, x: vec{37.0 / 30, 37.0 / 30}},
		"hard curved row":    {c: rows{"a - 3", "b - 4", "sq(a) + sq(b)"}, cl: vec{0, 0, -inf}, cu: vec{0, 0, 1}, omega: vec{1, 1, 0}, x0: vec{0, 0}, x: vec{0.6, 0.8}},
		"large residual":     {c: rows{"a + 1", "-4*sq(a) + a - 1"}, omega: vec{1, 1}, x0: vec{1}, x: vec{0}},
		"valley":             {c: rows{"10*(b - sq(a))", "1 - a"}, omega: vec{1, 1}, x0: vec{-1.2, 1}, x: vec{1, 1}},
		"redundant unknowns": {c: rows{"a - 1", "b*c - 2", "b*c - 4"}, omega: vec{1, 1, 1}, x0: vec{0, 1, 1}, x: vec{1}},
		"decay":              curve("a*exp(-b*T)", decay, example{x0: vec{1, 5}, x: vec{3, 0.7}}),
		"decay from zero":    curve("a*exp(-b*T)", decay, example{x0: vec{0, 0}, x: vec{3, 0.7}}),
		"decay from growth":  curve("a*exp(-b*T)", decay, example{x0: vec{1, -3}, x: vec{3, 0.7}}),
		"decay in a box":     curve("a*exp(-b*T)", decay, example{lb: vec{0, 0}, ub: vec{10, 10}, x0: vec{10, 0}, x: vec{3, 0.7}}),
		"saturation":         curve("a*T/(b + T)", func(t float64) float64 { return 2e5 * t / (0.3 + t) }, example{lb: vec{0, 0}, x0: vec{1, 1}, x: vec{2e5, 0.3}}),
		"peak": curve("a*exp(-sq((T - b)/c))", func(t float64) float64 { return 2 * math.Exp(-(t-3)*(t-3)) },
			example{lb: vec{0, 0, 0.01}, x0: vec{1, 2, 2}, x: vec{2, 3, 1}}),
	})
}

func TestSystemsOfEquations(t *testing.T) {
	solveAll(t, map[string]example{
		"circle and line":    {c: rows{"sq(a) + sq(b) - 2", "a - b"}, x0: vec{3, 0.5}, x: vec{1, 1}},
		"Newton diverges":    {c: rows{"atan(a)"}, x0: vec{10}, x: vec{0}},
		"singular start":     {c: rows{"sq(a) - 2*a"}, lb: vec{0.5}, x0: vec{1}, x: vec{2}},
		"double root":        {c: rows{"sq(a - 1)", "b - a"}, x0: vec{3, 0}, x: vec{1, 1}, within: 1e-4},
		"overdetermined":     {c: rows{"a*b - 6", "a + b - 5", "b - a - 1", "sq(a) - 4"}, x0: vec{1, 1}, x: vec{2, 3}},
		"badly scaled":       {c: rows{"1e4*a*b - 1", "exp(-a) + exp(-b) - 1.0001"}, x0: vec{0, 1}, x: vec{1.0981593e-5, 9.1061467}},
		"root on a bound":    {c: rows{"a + b - 1", "a - b + 1"}, lb: vec{0, 0}, x0: vec{3, 3}, x: vec{0, 1}},
		"tiny rows":          {c: rows{"1e-10*(sq(a) - 4)"}, x0: vec{1}, x: vec{2}},
		"underdetermined":    {c: rows{"sq(a) + sq(b) + sq(c) - 1"}, x0: vec{0, 0, 0}},
		"inequalities alone": {c: rows{"sq(a) + sq(b)", "a*b"}, cl: vec{-inf, 1}, cu: vec{3, inf}, x0: vec{5, -1}},
	})
}

func TestObjectiveThatIsFlatOnlyAtTheStart(t *testing.T) {
	p := example{f: "a", c: rows{"a - 4"}, omega: vec{1}, x0: vec{0}}.problem()
	p.Objective = func(x vec) (float64, error) { return math.Pow(max(0, x[0]-2), 2) / 2, nil }
	p.Gradient = func(gradient, x vec) error { gradient[0] = max(0, x[0]-2); return nil }
	for _, l := range []level{gradients, values} {
		example{x: vec{3}}.wantSolved(t, solveWith(t, solver.New(), p, l, solver.Start{X: vec{0}}))
	}
}
