package solver_test

import (
	"fmt"
	"math"
	"reflect"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"malm/solver"
)

func wantSame(t *testing.T, got, want *solver.Result) {
	t.Helper()
	for _, r := range []*solver.Result{got, want} {
		for k := range r.History {
			r.History[k].Seconds = 0
		}
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the results differ: f = %v after %d steps, want %v after %d", got.Objective, got.Steps, want.Objective, want.Steps)
	}
}

func TestReusedSolverGivesTheResultsOfANewOne(t *testing.T) {
	reused := solver.New()
	compare := func(p *solver.Problem, l level, start solver.Start) {
		t.Helper()
		wantSame(t, solveWith(t, reused, p, l, start), solveWith(t, solver.New(), p, l, start))
	}
	for _, l := range []level{hessians, gradients, values, hessians} {
		for _, name := range []string{"hs71", "hs71", "hs39", "circle", "hs7", "rosenbrock"} {
			compare(classics[name].problem(), l, solver.Start{X: classics[name].x0})
		}
		for _, speed := range (vec{1, 0.5, 1}) {
			p, start := oscillator(40, speed, -inf)
			compare(p, l, start)
		}
	}
}

func TestPatternChangedInPlaceIsNoticed(t *testing.T) {
	e, s := example{f: "sq(a) + sq(b)", x0: vec{3, 3}}, solver.New()
	p := e.problem()
	p.M, p.JacobianPattern = 1, pattern([]int32{0}, []int32{0})
	p.Constraints = func(c, x vec) error { c[0] = x[p.JacobianPattern.Columns[0]] - 1; return nil }
	p.Jacobian = func(values, _ vec) error { values[0] = 1; return nil }
	for _, column := range []int32{0, 1, 1, 1, 0} { // a pattern that comes again is compared in another way
		p.JacobianPattern.Columns[0], e.x = column, vec{float64(1 - column), float64(column)}
		e.wantSolved(t, solveWith(t, s, p, hessians, solver.Start{X: e.x0}))
	}
}

func TestSolveKeepsAndChangesNothingOfTheCaller(t *testing.T) {
	e, s := classics["hs71"], solver.New()
	first := solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0})
	solveWith(t, s, e.rescaled(3, 1, 1), hessians, first.WarmStart())
	wantSame(t, first, e.solve(t, hessians))
	if !slices.Equal(e.x0, vec{1, 5, 5, 1}) || !slices.Equal(e.lb, repeat(1, 4)) {
		t.Errorf("the start is now %v and the bounds %v", e.x0, e.lb)
	}
}

func TestRecycledResultLendsItsMemoryAndNothingElse(t *testing.T) {
	e, s := classics["hs71"], solver.New()
	old := solveWith(t, s, e.rescaled(3, 1, 1), hessians, solver.Start{X: e.x0})
	memory := &old.X[0]
	s.Recycle(old)
	next := solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0})
	if wantSame(t, next, e.solve(t, hessians)); &next.X[0] != memory {
		t.Error("x is in new memory")
	}
	s.Recycle(next)
	other := classics["hs39"]
	wantSame(t, solveWith(t, s, other.problem(), hessians, solver.Start{X: other.x0}), other.solve(t, hessians))
}

func TestRecycledResultIsSparedIfItIsTheStart(t *testing.T) {
	e, s := classics["hs71"], solver.New()
	first := solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0})
	s.Recycle(first)
	wantStatus(t, solveWith(t, s, e.rescaled(3, 1, 1), hessians, first.WarmStart()), solver.Converged)
	wantSame(t, first, e.solve(t, hessians))
}

func TestSolveInsideACallback(t *testing.T) {
	outer, inner, s := classics["hs71"], classics["hs43"], solver.New()
	nested := watched(outer.problem(), func(int) error {
		inner.wantSolved(t, solveWith(t, s, inner.problem(), hessians, solver.Start{X: inner.x0}))
		return nil
	})
	r, err := s.Solve(t.Context(), nested, solver.Start{X: outer.x0})
	if err != nil {
		t.Fatal(err)
	}
	wantSame(t, r, outer.solve(t, hessians))
}

func TestSolversRunAtOnce(t *testing.T) {
	p, start := oscillator(100, 1, -inf)
	results := make([]*solver.Result, 4)
	var group sync.WaitGroup
	for k := range results {
		group.Go(func() { results[k], _ = solver.New().Solve(t.Context(), p, start) })
	}
	group.Wait()
	for _, r := range results {
		wantSame(t, r, solveWith(t, solver.New(), p, hessians, start))
	}
}

func TestResultDoesNotDependOnThreads(t *testing.T) {
	p, start := membrane(130)
	var first *solver.Result
	for _, threads := range []int{1, 2, 5} {
		s := solver.New()
		s.Options.Threads = threads
		r := solveWith(t, s, p, hessians, start)
		if wantStatus(t, r, solver.Converged); first == nil {
			first = r
		}
		wantSame(t, r, first)
	}
}

func TestStepAllocatesNothing(t *testing.T) {
	control, rest := oscillator(200, 1, -inf)
	fit := curve("a*exp(-b*T)", math.Sqrt, example{x0: vec{1, -3}})
	type task struct {
		*solver.Problem
		solver.Start
		// settled is the step by which everything that is built on first use exists.
		settled int
	}
	each(t, map[string]task{"dense": {classics["hs71"].problem(), solver.Start{X: vec{5, 5, 5, 5}}, 1},
		"sparse": {control, rest, 1}, "fit": {fit.problem(), solver.Start{X: fit.x0}, 4}}, func(t *testing.T, task task) {
		atEachLevel(t, func(t *testing.T, l level) {
			s, p := solver.New(), l.of(task.Problem)
			s.Options.Threads = 1
			// The least count is the solve's own: once a second, one also asks the system for its free memory.
			count := func(steps int) float64 {
				s.Options.MaxIter = steps
				defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
				least := inf
				for range 4 {
					least = min(least, testing.AllocsPerRun(1, func() {
						r, _ := s.Solve(t.Context(), p, task.Start)
						if r.Steps != steps {
							t.Fatalf("%d steps, want %d", r.Steps, steps)
						}
					}))
				}
				return least
			}
			// The message's figures may take an allocation more or less, but four steps would take four.
			if few, many := count(task.settled), count(task.settled+4); many-few >= 4 {
				t.Errorf("%g allocations at first, and %g with four more steps", few, many)
			}
		})
	})
}

func TestWarmStartTakesAThirdOfTheSteps(t *testing.T) {
	for _, floor := range (vec{-inf, 0.04}) {
		for _, speed := range (vec{0.99, 1.01}) {
			t.Run(fmt.Sprintf("floor=%g,speed=%g", floor, speed), func(t *testing.T) {
				s := solver.New()
				p, start := oscillator(100, 1, floor)
				before := solveWith(t, s, p, hessians, start)
				p, _ = oscillator(100, speed, floor)
				cold, warm := solveWith(t, s, p, hessians, start), solveWith(t, s, p, hessians, before.WarmStart())
				wantStatus(t, cold, solver.Converged)
				wantStatus(t, warm, solver.Converged)
				wantNear(t, "x", warm.X, cold.X, 1e-4)
				if 3*warm.Steps > cold.Steps {
					t.Errorf("%d steps warm, and %d cold", warm.Steps, cold.Steps)
				}
			})
		}
	}
}

func TestWarmStartAtTheSolutionStaysThere(t *testing.T) {
	each(t, classics, func(t *testing.T, e example) {
		r := solveWith(t, solver.New(), e.problem(), hessians, e.solve(t, hessians).WarmStart())
		e.wantSolved(t, r)
		wantSteps(t, r, 2)
	})
}

func TestMisleadingWarmStartStillSolves(t *testing.T) {
	for _, name := range []string{"hs35", "hs43", "linear program", "entropy", "tin can"} {
		for _, size := range (vec{0, 1e6, -1e6}) {
			t.Run(fmt.Sprint(name, ",", size), func(t *testing.T) {
				e := classics[name]
				start := solver.Start{X: make(vec, len(e.x0)), Multipliers: repeat(size, len(e.c)), BoundMultipliers: repeat(size, len(e.x0)), Barrier: 1e-12}
				e.wantSolved(t, solveWith(t, solver.New(), e.problem(), hessians, start))
			})
		}
	}
}
