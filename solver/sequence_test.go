package solver_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"malm/solver"
)

// A slightly changed problem needs few steps, also where the change moves the edge of the active set.
func TestASequenceTakesAtMostThreeStepsEach(t *testing.T) {
	for _, method := range []solver.Method{solver.MALM, solver.SQP} {
		atEachLevel(t, func(t *testing.T, l level) {
			s, stages := solver.New(), [...]int{values: 12, gradients: 25, hessians: 200}[l]
			s.Options.Method = method
			p, start := oscillator(stages, 1, 0.02)
			last := solveWith(t, s, p, hessians, start)
			for k := 1; k <= 8; k++ {
				p, _ = oscillator(stages, 1-0.005*float64(k), 0.02)
				last = solveWith(t, s, p, l, last.WarmStart())
				wantStatus(t, last, solver.Converged)
				wantSteps(t, last, 3)
			}
		})
	}
}

func TestTheLastStepOfAWarmStartNeedsNoHessian(t *testing.T) {
	s := solver.New()
	p, start := oscillator(50, 1, -inf)
	warm := solveWith(t, s, p, hessians, start).WarmStart()
	p, _ = oscillator(50, 0.9995, -inf)
	r, cold := solveWith(t, s, p, hessians, warm), solveWith(t, solver.New(), p, hessians, start)
	if wantStatus(t, r, solver.Converged); r.Steps != 2 || r.Calls.Hessian != 1 || r.Factorizations != 1 {
		t.Errorf("%d steps took %d Hessians and %d factorisations", r.Steps, r.Calls.Hessian, r.Factorizations)
	}
	if !floats.EqualApprox(r.X, cold.X, 1e-7) {
		t.Errorf("x is %v from a cold start's", floats.Distance(r.X, cold.X, inf))
	}
}

func TestSmallStatesOfAWarmStartAreNoSignOfSmallUnits(t *testing.T) {
	s := solver.New()
	p, start := oscillator(20, 0.003, -inf)
	warm := solveWith(t, s, p, hessians, start).WarmStart()
	p, _ = oscillator(20, 0.0027, -inf)
	r := solveWith(t, s, p, hessians, warm)
	if wantStatus(t, r, solver.Converged); r.Calls.Hessian != 1 || r.Calls.Constraints != 2 {
		t.Errorf("%d steps took %+v", r.Steps, r.Calls)
	}
}

func warmFrom(t *testing.T, e example) *solver.Result {
	t.Helper()
	return solveWith(t, solver.New(), e.problem(), hessians, solver.Start{X: e.x0, BoundMultipliers: repeat(0, len(e.x0))})
}

func TestWarmStepsAreJudgedUnlessTheyContract(t *testing.T) {
	each(t, map[string]example{
		"Newton's steps grow":         {f: "sqrt(0.0001 + sq(a))", lb: vec{-9}, x0: vec{0.0101}, x: vec{0}},
		"the first leaves the domain": {f: "20*a - log(a)", ub: vec{9}, x0: vec{0.102}, x: vec{0.05}},
	}, func(t *testing.T, e example) {
		r := warmFrom(t, e)
		if e.wantSolved(t, r); slices.ContainsFunc(r.History, func(s solver.Step) bool { return s.Barrier > 0 }) {
			t.Error("the barrier had to take over")
		}
	})
}

func TestAWarmStartThatConvergesIsNotGivenUp(t *testing.T) {
	r := warmFrom(t, example{f: "sq(sq(a)) + sq(a)/1e4", lb: vec{-9}, x0: vec{1}})
	if wantStatus(t, r, solver.Converged); r.Steps <= 8 || slices.ContainsFunc(r.History, func(s solver.Step) bool { return s.Barrier > 0 }) {
		t.Errorf("the steps were %v", r.History)
	}
}

func TestALongLastStepKeepsItsFactorsOnlyIfHIsConvex(t *testing.T) {
	const nearlyQuadratic = "sq(a - 1) + sq(sq(a - 1))/10000"
	convex := example{f: nearlyQuadratic + " + sq(b)", ub: vec{9, 9}, x0: vec{0.95, 0}, x: vec{1, 0}}
	if r := warmFrom(t, convex); r.Steps != 2 || r.Factorizations != 1 {
		t.Errorf("%d steps took %d Hessians and %d factorisations", r.Steps, r.Calls.Hessian, r.Factorizations)
	}
	buckling := example{f: nearlyQuadratic + " + (0.97 - a)*sq(b) + sq(sq(b))", ub: vec{9, 9}, x0: vec{0.95, 0}}
	r := warmFrom(t, buckling)
	if wantStatus(t, r, solver.Converged); math.Abs(r.X[1]) < 0.1 {
		t.Errorf("x = %v is the saddle", r.X)
	}
}

func BenchmarkWarmStart(b *testing.B) {
	for _, stages := range []int{20, 200} {
		b.Run(fmt.Sprint(stages, " stages"), func(b *testing.B) {
			s := solver.New()
			p, start := oscillator(stages, 1, 0.02)
			warm := solveWith(b, s, p, hessians, start).WarmStart()
			p, _ = oscillator(stages, 0.99, 0.02)
			var r *solver.Result
			for b.Loop() {
				r, _ = s.Solve(b.Context(), p, warm)
			}
			wantStatus(b, r, solver.Converged)
			b.ReportMetric(float64(r.Steps), "steps")
			b.ReportMetric(float64(r.Factorizations), "factorisations")
		})
	}
}
