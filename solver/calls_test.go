package solver_test

import (
	"math"
	"slices"
	"testing"

	"malm/solver"
)

func fromValues(t *testing.T, p *solver.Problem, x0 vec, mostCalls int) *solver.Result {
	t.Helper()
	r := solveWith(t, solver.New(), p, values, solver.Start{X: x0})
	if wantStatus(t, r, solver.Converged); r.Calls.Objective > mostCalls {
		t.Errorf("%d calls in %d steps, want at most %d", r.Calls.Objective, r.Steps, mostCalls)
	}
	return r
}

// springs is a quadratic with its minimum at the target, in which each unknown is tied to the few before it.
func springs(target vec, ties int) *solver.Problem {
	evaluate := func(g, x vec) (sum float64) {
		for i := range x {
			weight, off := 0.01*float64(i+1), x[i]-target[i]
			sum, g[i] = sum+weight*off*off, 2*weight*off
			for j := max(0, i-ties); j < i; j++ {
				weight, stretch := 1/float64((i-j)*(i-j)), off-x[j]+target[j]
				sum, g[i], g[j] = sum+weight*stretch*stretch, g[i]+2*weight*stretch, g[j]-2*weight*stretch
			}
		}
		return sum
	}
	return &solver.Problem{N: len(target),
		Objective: func(x vec) (float64, error) { return evaluate(make(vec, len(x)), x), nil },
		Gradient:  func(g, x vec) error { evaluate(g, x); return nil }}
}

func TestQuadraticTakesFewGradientsFromValues(t *testing.T) {
	const n = 30
	target := make(vec, n)
	for j := range target {
		target[j] = math.Sin(float64(j * j))
	}
	// Updates alone take over 20 gradients for either.
	each(t, map[string][2]int{"tridiagonal": {1, 15 * n}, "full": {n, 9*n + n*(n+1)/2}}, func(t *testing.T, shape [2]int) {
		p := springs(target, shape[0])
		r := fromValues(t, p, repeat(2, n), shape[1])
		wantNear(t, "x", r.X, target, 1e-6)

		batches := 0
		p.BatchObjective = func(out, points vec) (err error) {
			for k := range out {
				out[k], err = p.Objective(points[k*n:][:n])
			}
			batches++
			return err
		}
		together := fromValues(t, p, repeat(2, n), r.Calls.Objective)
		if wantNear(t, "x from batches", together.X, r.X, 0); batches <= r.Steps+1 || batches > 2*n {
			t.Errorf("%d batches in %d steps", batches, r.Steps)
		}
	})
}

func TestSecondDifferencesDoNotHideASaddle(t *testing.T) {
	// The steps keep a = b, and on that plane f is a convex quadratic.
	e := example{f: "sq(a + b - 2) - sq(a - b) + 3*sq(c - a - b) + 10*sq(d - c)", lb: repeat(-3, 4), ub: repeat(3, 4), x0: vec{0.5, 0.5, -1, 2}}
	if r := fromValues(t, e.problem(), e.x0, 200); math.Abs(r.X[0]-r.X[1]) < 1 {
		t.Errorf("x = %v is the saddle", r.X)
	}
}

func TestHeldUnknownsNeedNoCentralDifferences(t *testing.T) {
	e := example{f: "sq(a + 1) + 30*sq(b + 2) + exp(c) + 9*d", lb: repeat(0, 4), x0: repeat(0, 4)}
	fromValues(t, e.problem(), e.x0, 2+len(e.x0))
}

func TestTheStepToABoundTestsTheSlopeThere(t *testing.T) {
	e := example{f: "sq(a + 1) + sq(b + 2)", lb: repeat(0, 2), x0: vec{0.5, 0.25}, x: vec{0, 0}}
	e.wantSolved(t, fromValues(t, e.problem(), e.x0, 7)) // two values, two gradients and the audit
}

func TestOnePointEachRemovesTheTruncationOfForwardDifferences(t *testing.T) {
	// The first step is along (1, 1, 1), and learns nothing of the larger second derivatives.
	e := example{f: "9 + sq(a + b + c - 3)/6 + sq(a - b) + sq(b - c) + sq(c - a)", x0: repeat(1.5, 3), x: repeat(1, 3)}
	e.wantSolved(t, fromValues(t, e.problem(), e.x0, 18))
}

func TestTruncationAtTheStartChoosesNoUnit(t *testing.T) {
	e := example{f: "40*(sq(a) + sq(b - a) + sq(c - b) + sq(d - c)) - d/30", x0: repeat(0, 4), x: vec{1. / 2400, 2. / 2400, 3. / 2400, 4. / 2400}}
	e.wantSolved(t, fromValues(t, e.problem(), e.x0, 65))
}

func TestASlopeThatIsZeroButForRoundingChoosesNoUnit(t *testing.T) {
	e := example{f: "sq(a - 1) + sq(b - a) + sq(c - b) + sq(d - c) - b*sin(3.1415926) - c*sin(3.1415926)", x0: repeat(0, 4), x: repeat(1, 4)}
	wantNear(t, "x", fromValues(t, e.problem(), e.x0, 80).X, e.x, 1e-5)
}

func TestForwardDifferencesReturnInALongValley(t *testing.T) {
	e := example{f: "900 + 100*sq(b - sq(a)) + 100*sq(c - sq(b)) + 100*sq(d - sq(c)) + sq(a - 1)/100", x0: vec{0, 30, 0, 0}, x: repeat(1, 4)}
	r := fromValues(t, e.problem(), e.x0, 5000)
	if wantNear(t, "x", r.X, e.x, 1e-2); r.Calls.Objective > 11*r.Steps { // central differences alone take 8 for each
		t.Errorf("%d calls in %d steps", r.Calls.Objective, r.Steps)
	}
}

func TestAStepThatAlmostMeetsItsBoundsEndsOnThem(t *testing.T) {
	e := example{f: "7 + (sq(a) + sq(b) + sq(c) + sq(d - 1))/2", lb: repeat(0, 4), x0: repeat(0.5, 4), x: vec{0, 0, 0, 1}}
	r := fromValues(t, e.problem(), e.x0, 30)
	wantNear(t, "x on its bounds", r.X[:3], e.x[:3], 0)
}

func TestStepsOutgrowAStartAtWhichNothingRounds(t *testing.T) {
	e := example{f: "7*(sq(a) + sq(b) + sq(c) + sq(d)) - 3.1*(a + b + c + d)", x0: repeat(0, 4), x: repeat(3.1/14, 4)}
	e.wantSolved(t, fromValues(t, e.problem(), e.x0, 35))
}

func TestSuccessHoldsWhereCentralDifferencesAreTruncated(t *testing.T) {
	for _, x0 := range (vec{-2.3, -1.8, 2.5, 2.8, 3.3}) {
		e := example{f: "18 + 8*sq(sin(7*sq(a - 0.9))) + 6*sq(sin(14*sq(a - 0.9))) + sq(a - 0.9)", x0: vec{x0}}
		p, slope := e.problem(), vec{0}
		r := solveWith(t, solver.New(), p, values, solver.Start{X: e.x0})
		if err := p.Gradient(slope, r.X); err != nil || r.Status == solver.Converged && math.Abs(slope[0]) > 1e-6 {
			t.Errorf("from %g: converged with the slope %g", x0, slope[0])
		}
	}
}

func TestALengthenedStepSlidesAlongTheBounds(t *testing.T) {
	e := example{f: "-sq(a) - sq(b)/3 - sq(c)/9 - sq(d)/27", lb: repeat(0.1, 4), ub: repeat(10, 4), x0: repeat(1, 4), x: repeat(10, 4)}
	r := solveWith(t, solver.New(), e.problem(), values, solver.Start{X: e.x0})
	if e.wantSolved(t, r); r.Steps > 2 {
		t.Errorf("%d steps to the corner", r.Steps)
	}
}

func TestCurvatureSettlesAStartOnABoundWithoutSlope(t *testing.T) {
	e := example{f: "sq(a - 1) + sq(b) + sq(c) + b*c", lb: repeat(0, 3), x0: vec{3, 0, 0}, x: vec{1, 0, 0}}
	for _, l := range []level{gradients, values} {
		r := solveWith(t, solver.New(), e.problem(), l, solver.Start{X: e.x0})
		e.wantSolved(t, r)
		if reached := slices.IndexFunc(r.History, func(s solver.Step) bool { return s.Objective < 1e-12 }); reached+1 != r.Steps {
			t.Errorf("with %v, step %d of %d reached the minimiser", l, reached+1, r.Steps)
		}
	}
}
