package solver_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"malm/solver"
)

var everyMethod = []solver.Method{solver.MALM, solver.SQP, solver.Penalty, solver.ALM, solver.Paper}

// family draws problems of one kind in n unknowns.
type family struct {
	name string
	draw func(random *rand.Rand, n int) example
	// least is the lowest level that makes sense: differences across a kink estimate no derivative.
	least level
}

var families = []family{
	{"flat", drawFlat, values}, {"saddle", drawSaddle, values}, {"infeasible", drawInfeasible, values},
	{"unbounded", drawUnbounded, values}, {"curved", drawCurved, values}, {"soft", drawSoft, values},
	{"kinked", drawKinked, gradients},
}

// fillIn picks a shape. X and Y become two different unknowns, each K a positive number and each S one of either sign.
func fillIn(random *rand.Rand, n int, shapes ...string) string {
	var text strings.Builder
	order := random.Perm(n)
	for _, letter := range oneOf(random, shapes...) {
		switch letter {
		case 'X', 'Y':
			text.WriteRune('a' + rune(order[letter-'X']))
		case 'K':
			fmt.Fprint(&text, oneOf(random, 0.25, 0.5, 1, 2, 3))
		case 'S':
			fmt.Fprint(&text, oneOf(random, "(-2)", "(-1)", "(-0.5)", "0.5", "1", "2"))
		default:
			text.WriteRune(letter)
		}
	}
	return text.String()
}

func (e *example) addRow(text string, low, high, omega float64) {
	e.c, e.cl, e.cu, e.omega = append(e.c, text), append(e.cl, low), append(e.cu, high), append(e.omega, omega)
}

func inBox(n int, low, high float64) example {
	return example{x0: make(vec, n), lb: repeat(low, n), ub: repeat(high, n)}
}

func (e example) startedAnywhere(random *rand.Rand) example {
	for j := range e.x0 {
		e.x0[j] = float64(random.IntN(49)-24) / 8
	}
	return e
}

// drawFlat gives an f that is 0 around the start, and a row that leads to where it is not.
func drawFlat(random *rand.Rand, n int) example {
	e := inBox(n, -1, 1)
	e.lb[0], e.ub[0] = -5, 5
	e.f = fillIn(random, n, "S*b*ramp(a - 1)", "S*ramp(a - 1)*(X - K)", "ramp(a - 1)*sq(b - S)", "S*sin(b)*ramp(a - 1)", "S*ramp(a + b - 1.5)")
	e.addRow(fillIn(random, n, "a", "a", "a + sq(b)/4", "a + ramp(X - 0.5)"), 2, oneOf(random, 2, 2, inf), oneOf(random, 0, 0, 1e-6, 0.1))
	return e
}

// drawSaddle starts on a stationary point of f, or on a line of symmetry that leads to one.
func drawSaddle(random *rand.Rand, n int) example {
	e := inBox(n, -inf, inf)
	e.f = fillIn(random, n, "K*sq(X) - K*sq(Y)", "S*X*Y", "K*cos(X) + K*sq(Y)", "-K*sq(X) - K*sq(Y)")
	if random.IntN(2) == 0 {
		e = example{f: e.f, x0: e.x0, lb: repeat(oneOf(random, -2.0, 0), n), ub: repeat(2, n)}
	}
	for j := range n {
		e.f += fmt.Sprintf(" + sq(sq(%c))/100", 'a'+j)
	}
	e.x0[0] = oneOf(random, 0.0, 0, 1)
	if random.IntN(3) == 0 {
		e.addRow("sq(a) + sq(b)", oneOf(random, 1, -inf), 1, oneOf(random, 0, 0, 1e-4))
	}
	return e
}

// drawInfeasible gives two hard rows that no point meets, in units that may differ.
func drawInfeasible(random *rand.Rand, n int) example {
	e := inBox(n, oneOf(random, -4, -inf), oneOf(random, 4, inf))
	e.f = fillIn(random, n, "", "sq(X - S) + K*sq(Y)", "S*X + sq(Y)", "K*ramp(X - 4)")
	row, unit := fillIn(random, n, "X + S*Y", "sq(X) + K*sq(Y)", "X*Y", "sin(X) + S*Y"), oneOf(random, 1, 1, 100, 0.01)
	e.addRow(row, oneOf(random, 1, -inf), 1, 0)
	e.addRow(fmt.Sprintf("%g*(%s - 2)", unit, row), 0, oneOf(random, 0, inf), 0)
	if random.IntN(3) == 0 {
		e.addRow(fillIn(random, n, "X - Y + S", "sq(X) + K"), 0, 0, oneOf(random, 0, 1e-3))
	}
	return e.startedAnywhere(random)
}

// drawUnbounded gives an f that falls at least linearly as a grows, and rows that let it grow.
func drawUnbounded(random *rand.Rand, n int) example {
	e := inBox(n, oneOf(random, -4, -inf), inf)
	e.f = fillIn(random, n, "-K*a", "-K*sq(a)", "-a - K*ramp(a - 4)")
	if random.IntN(4) > 0 {
		e.addRow(fillIn(random, n, "b - K*a", "b - K*sq(a)", "b - S"), 0, oneOf(random, 0, inf), oneOf(random, 0, 0, 1e-2))
	}
	return e.startedAnywhere(random)
}

func drawCurved(random *rand.Rand, n int) example {
	shapes := []string{"S*X*Y + S*X", "K*sq(X - Y + S)", "S*sin(X + Y) + S*Y", "exp(X - Y/2) + S*X", "cube(X) + S*Y", "S*ramp(X) + Y"}
	e := inBox(n, -3, 3)
	e.f = fillIn(random, n, shapes...) + " + " + fillIn(random, n, shapes...)
	for range random.IntN(3) {
		e.addRow(fillIn(random, n, shapes...), 1, oneOf(random, 1, 2, inf), 0)
	}
	return e.startedAnywhere(random)
}

// drawSoft gives more soft rows than unknowns, so that they conflict.
func drawSoft(random *rand.Rand, n int) example {
	e, omega := inBox(n, oneOf(random, -2, -inf), inf), oneOf(random, 1, 1e-2, 1e-6)
	e.f = fillIn(random, n, "", "sq(X - S) + sq(Y)", "K*ramp(X - 1)", "K*cos(X)")
	for range n + 1 {
		e.addRow(fillIn(random, n, "X + S*Y + S", "X*Y + S", "sq(X) + sq(Y) - K"), 0, oneOf(random, 0, 0, inf), omega)
	}
	if random.IntN(3) == 0 {
		e.addRow(fillIn(random, n, "X + S*Y"), 1, 1, 0)
	}
	return e.startedAnywhere(random)
}

// drawKinked puts the minimum on a kink, where no gradient is 0 and the solve has to stall.
func drawKinked(random *rand.Rand, n int) example {
	e := inBox(n, -inf, inf)
	e.f = fillIn(random, n, "K*abs(a - S/7) + sq(b - S)", "K*abs(a - b/3 - S) + sq(b)")
	if random.IntN(2) == 0 {
		e.addRow(fillIn(random, n, "b - S", "b + cube(b) - S"), 0, 0, 0)
	}
	return e.startedAnywhere(random)
}

// solveRecord is one solve, with the points that Progress saw.
type solveRecord struct {
	family string
	// setting says how to repeat the solve.
	setting string
	example example
	problem *solver.Problem
	level   level
	start   solver.Start
	seen    []vec
	result  *solver.Result
	err     error
}

// run solves with the given options, and stops the solve after step stopAt if that is not 0.
func (s solveRecord) run(method solver.Method, maxIter, stopAt int) *solveRecord {
	engine := solver.New()
	engine.Options.Method, engine.Options.MaxIter = method, maxIter
	engine.Progress = func(step solver.Step, x vec) bool {
		s.seen = append(s.seen, slices.Clone(x))
		return step.Number != stopAt
	}
	s.setting += fmt.Sprintf(", %v, maxiter %d, stop at %d", s.level, maxIter, stopAt)
	s.result, s.err = engine.Solve(context.Background(), s.level.of(s.problem), s.start)
	return &s
}

const problemsPerFamily, longestCut = 24, 12

// drawStart is cold, warm from a few steps on the problem itself, or warm from the solution for another f.
func drawStart(random *rand.Rand, e example, kind int) (string, solver.Start) {
	name, s := "cold", solver.New()
	switch kind % 4 {
	case 0, 1:
		return name, solver.Start{X: e.x0}
	case 2:
		name, s.Options.MaxIter = "warm from 3 steps", 3
	case 3:
		e.f = "0"
		for j := range e.x0 {
			e.f += fmt.Sprintf(" + sq(%c + %d)", 'a'+j, random.IntN(2))
		}
		name = "warm from f = " + e.f
	}
	r, err := s.Solve(context.Background(), e.problem(), solver.Start{X: e.x0})
	if err != nil {
		panic(err)
	}
	return name, r.WarmStart()
}

// sweep solves each drawn problem to the end, and again with each early ending.
func sweep(method solver.Method) (records []*solveRecord) {
	ample := solver.DefaultOptions().MaxIter
	for k, family := range families {
		for seed := range problemsPerFamily {
			random := seededRandom(uint64(1000*k + seed))
			e := family.draw(random, 2+random.IntN(2))
			if method == solver.ALM && largest(e.omega) > 0 {
				continue
			}
			name, start := drawStart(random, e, seed)
			for l := family.least; l <= hessians; l++ {
				s := solveRecord{family: family.name, setting: fmt.Sprintf("%s %d, %s", family.name, seed, name),
					example: e, problem: e.problem(), level: l, start: start}
				whole := s.run(method, ample, 0)
				if records = append(records, whole); whole.err != nil {
					continue
				}
				steps := whole.result.Steps
				for maxIter := range min(steps, longestCut) + 1 {
					records = append(records, s.run(method, maxIter, 0))
				}
				if steps > 0 {
					records = append(records, s.run(method, ample, 1+(7*seed+int(l))%min(steps, 5*longestCut)))
				}
			}
		}
	}
	return records
}

// sweeps lets the tests of all claims share one set of solves for each method.
var sweeps = func() map[solver.Method]func() []*solveRecord {
	table := map[solver.Method]func() []*solveRecord{}
	for _, method := range everyMethod {
		table[method] = sync.OnceValue(func() []*solveRecord { return sweep(method) })
	}
	return table
}()
