package solver_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"malm/solver"
)

// phases lead through the main iteration, the fit, the escape from a saddle and the search for a least violation.
var phases = map[string]example{
	"hs71":       classics["hs71"],
	"fit":        {c: rows{"10*(b - sq(a))", "1 - a"}, omega: vec{1, 1}, x0: vec{-1.2, 1}},
	"saddle":     {f: "sq(a) + sq(sq(b) - 1)", x0: vec{3, 0}},
	"fit saddle": {c: rows{"a*b - 1", "a - b"}, omega: vec{1, 1}, x0: vec{0, 0}},
	"infeasible": {f: "sq(a) + sq(b)", c: rows{"a - 1", "a - 3"}, x0: vec{0, 1}},
	"fixed":      {f: rosenbrock, c: rows{"a - c"}, lb: vec{-5, -5, 2}, ub: vec{5, 5, 2}, x0: vec{0, 0, 0}},
}

// watched passes each call's number to the hook, whose error replaces the call.
func watched(p *solver.Problem, hook func(call int) error) *solver.Problem {
	q, calls := *p, 0
	before := func(call func() error) error {
		calls++
		if err := hook(calls); err != nil {
			return err
		}
		return call()
	}
	for _, function := range []*func(out, x vec) error{&q.Gradient, &q.Constraints, &q.Jacobian} {
		if inner := *function; inner != nil {
			*function = func(out, x vec) error { return before(func() error { return inner(out, x) }) }
		}
	}
	if p.Objective != nil {
		q.Objective = func(x vec) (f float64, err error) {
			err = before(func() (err error) { f, err = p.Objective(x); return err })
			return f, err
		}
	}
	if p.Hessian != nil {
		q.Hessian = func(out, x vec, sigma float64, w vec) error {
			return before(func() error { return p.Hessian(out, x, sigma, w) })
		}
	}
	return &q
}

// atEachCall runs the test for the first calls of a whole solve, the last ones, and a sample between.
func atEachCall(t *testing.T, test func(t *testing.T, p *solver.Problem, start solver.Start, call int)) {
	each(t, phases, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			p, total, start := l.of(e.problem()), 0, solver.Start{X: e.x0}
			r, _ := solver.New().Solve(t.Context(), watched(p, func(call int) error { total = call; return nil }), start)
			if c := r.Calls; c.Objective+c.Gradient+c.Constraints+c.Jacobian+c.Hessian != total {
				t.Fatalf("%d calls are counted as %+v", total, c)
			}
			for call := 1; call <= total; call++ {
				if call < 30 || call > total-30 || call%(1+total/40) == 0 {
					test(t, p, start, call)
				}
			}
		})
	})
}

func failingAt(p *solver.Problem, failing int, err error, last *int) *solver.Problem {
	return watched(p, func(call int) error {
		if *last = call; call == failing {
			return err
		}
		return nil
	})
}

func TestErrorOfAFunctionEndsTheSolveAtOnce(t *testing.T) {
	broken := errors.New("broken")
	atEachCall(t, func(t *testing.T, p *solver.Problem, start solver.Start, call int) {
		last := 0
		r, err := solver.New().Solve(t.Context(), failingAt(p, call, broken, &last), start)
		if !errors.Is(err, broken) || r.Status != solver.Stopped || last != call {
			t.Fatalf("an error in call %d gives %v and %v after %d calls", call, r.Status, err, last)
		}
	})
}

func TestOneUndefinedValueChangesNoStatusAfterTheStart(t *testing.T) {
	atEachCall(t, func(t *testing.T, p *solver.Problem, start solver.Start, call int) {
		clean, _ := solver.New().Solve(t.Context(), p, start)
		r, err := solver.New().Solve(t.Context(), failingAt(p, call, solver.ErrUndefined, new(int)), start)
		if err != nil || r.Status != clean.Status && r.Status != solver.EvaluationError {
			t.Fatalf("no value in call %d gives %v: %s", call, err, r.Message)
		}
	})
}

func TestMaxIterIsKeptInEveryPhase(t *testing.T) {
	each(t, phases, func(t *testing.T, e example) {
		s, total := solver.New(), e.solve(t, hessians).Steps
		for s.Options.MaxIter = 0; s.Options.MaxIter < total; s.Options.MaxIter++ {
			r := solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0})
			if r.Steps != s.Options.MaxIter || math.IsNaN(r.Objective) {
				t.Fatalf("maxiter = %d gives %d steps and f = %g", s.Options.MaxIter, r.Steps, r.Objective)
			}
			wantStatus(t, r, solver.IterationLimit, "maxiter")
		}
	})
}

func TestProgressSeesEachStepAndCanStop(t *testing.T) {
	each(t, phases, func(t *testing.T, e example) {
		for last := range e.solve(t, hessians).Steps {
			s, p, reference := solver.New(), e.problem(), e.problem()
			var seen []solver.Step
			s.Progress = func(step solver.Step, x vec) bool {
				if f, _, _, _, _ := evaluate(reference, hessians, x, make(vec, p.M)); f != step.Objective || step.Number != len(seen)+1 {
					t.Fatalf("after %d steps f is %g, and the record %+v", len(seen), f, step)
				}
				seen = append(seen, step)
				return len(seen) <= last
			}
			r := solveWith(t, s, p, hessians, solver.Start{X: e.x0})
			if wantStatus(t, r, solver.Stopped); len(seen) != last+1 || !slices.Equal(seen, r.History) {
				t.Fatalf("stopped at step %d: saw %v, and the history is %v", last+1, seen, r.History)
			}
		}
	})
}

func TestCancelledContext(t *testing.T) {
	e := classics["hs71"]
	for _, steps := range []int{0, 2} {
		ctx, cancel := context.WithCancel(t.Context())
		s := solver.New()
		s.Progress = func(step solver.Step, _ vec) bool {
			if step.Number == steps {
				cancel()
			}
			return true
		}
		if steps == 0 {
			cancel()
		}
		r, err := s.Solve(ctx, e.problem(), solver.Start{X: e.x0})
		if cancel(); !errors.Is(err, context.Canceled) || r.Status != solver.Stopped || r.Steps != steps {
			t.Errorf("cancelled after %d steps: %v, %s", steps, err, r.Message)
		}
		e.wantSolved(t, solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0}))
	}
}

func TestPollAndMaxTimeEndASlowSolve(t *testing.T) {
	e := classics["rosenbrock"]
	slow := watched(e.problem(), func(int) error { time.Sleep(2 * time.Millisecond); return nil })
	atEachLevel(t, func(t *testing.T, l level) {
		s, polls := solver.New(), 0
		s.Poll = func() bool { polls++; return polls < 2 }
		if wantStatus(t, solveWith(t, s, slow, l, solver.Start{X: e.x0}), solver.Stopped); polls != 2 {
			t.Errorf("Poll was called %d times, and refused the second", polls)
		}
		s = solver.New()
		for _, s.Options.MaxTime = range (vec{0, 0.01}) {
			wantStatus(t, solveWith(t, s, slow, l, solver.Start{X: e.x0}), solver.TimeLimit, "max_time")
		}
	})
}

func TestUndefinedStartIsNamed(t *testing.T) {
	for words, e := range map[string]example{
		"the objective is NaN":                       {f: "log(a)", x0: vec{-1}},
		"the gradient is +Inf at index 1":            {f: "a + sqrt(b)", x0: vec{1, 0}},
		"the constraint function is -Inf at index 1": {f: "a", c: rows{"a", "log(a)"}, x0: vec{0}},
		"the Jacobian is +Inf at index (0, 1)":       {f: "a", c: rows{"a + sqrt(b)"}, x0: vec{1, 0}},
	} {
		wantStatus(t, e.solve(t, hessians), solver.EvaluationError, words)
	}
}

func TestWrongGradientStalls(t *testing.T) {
	p := classics["rosenbrock"].problem()
	p.Gradient = func(gradient, _ vec) error { gradient[0], gradient[1] = 1, 1; return nil }
	r := solveWith(t, solver.New(), p, gradients, solver.Start{X: vec{-1.2, 1}})
	wantStatus(t, r, solver.Stalled, "check_derivatives")
	wantSteps(t, r, ampleSteps)
}
