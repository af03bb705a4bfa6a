package solver_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"malm/solver"
)

// batched gives a problem batch functions, which go through their points backwards, and counts the points.
func batched(p *solver.Problem, points *int) *solver.Problem {
	spread := func(width int, one func(out, x vec) error) func(values, xs vec) error {
		return func(values, xs vec) error {
			for k := len(xs)/p.N - 1; k >= 0; k-- {
				*points++
				if err := one(values[k*width:][:width], xs[k*p.N:][:p.N]); err != nil {
					return err
				}
			}
			return nil
		}
	}
	q := *p
	if q.BatchConstraints = spread(p.M, p.Constraints); p.Objective != nil {
		q.BatchObjective = spread(1, func(out, x vec) (err error) {
			out[0], err = p.Objective(x)
			return err
		})
	}
	return &q
}

var ring = example{f: "10*sq(b - sq(a)) + sq(1 - a) + exp(c) - c*d + sq(d)", c: []string{"sq(a) + sq(b) + c*d - 1", "a - d"},
	cl: vec{0, -inf}, cu: vec{0, 1}, lb: vec{-2, -2, 0, -2}, x0: vec{-1, 1, 0.5, 2}}

func TestBatchesChangeNothing(t *testing.T) {
	tall := outline{n: 40, m: 30000, width: 40, fit: true} // its points do not fit in one batch
	for name, p := range map[string]*solver.Problem{"smooth": ring.problem(), "noisy": jittered(1e-6).of(ring.problem(), true), "tall": tall.problem()} {
		s, points, start := solver.New(), 0, solver.Start{X: ring.x0}
		if name == "tall" {
			s.Options.MaxIter, start.X = 0, repeat(1, tall.n)
		}
		plain, err := s.Solve(context.Background(), values.of(p), start)
		together, otherErr := s.Solve(context.Background(), batched(values.of(p), &points), start)
		if err = errors.Join(err, otherErr); err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(plain.X, together.X) || plain.Optimality != together.Optimality || plain.Calls != together.Calls {
			t.Errorf("%s: %+v at %g, but with batches %+v at %g", name, plain.Calls, plain.X, together.Calls, together.X)
		}
		if all := plain.Calls.Objective + plain.Calls.Constraints; 2*points < all {
			t.Errorf("%s: only %d of %d points were in batches", name, points, all)
		}
	}
}

func TestErrorOfABatchEndsTheSolve(t *testing.T) {
	p, failure := values.of(ring.problem()), errors.New("no licence")
	p.BatchObjective = func(_, _ vec) error { return failure }
	if r, err := solver.New().Solve(context.Background(), p, solver.Start{X: ring.x0}); !errors.Is(err, failure) || r.Status != solver.Stopped {
		t.Errorf("got %v", err)
	}
}

func TestBadStepsAreRefused(t *testing.T) {
	for _, steps := range []vec{{1e-3}, {0, 0, -1, 0}, {0, math.NaN(), 0, 0}} {
		p := ring.problem()
		p.RelativeStep = steps
		_, err := solver.New().Solve(context.Background(), p, solver.Start{X: ring.x0})
		if wantWords(t, fmt.Sprint(err), "relative_step"); !errors.Is(err, solver.ErrInvalid) {
			t.Errorf("%v: got %v", steps, err)
		}
	}
}

// A problem without a solution is attempted several times from the same start.
func TestNoPointIsEvaluatedTwice(t *testing.T) {
	apart := example{f: "a + b", c: []string{"sq(a) + sq(b) - 1", "sq(a - 3) + sq(b) - 1"}, x0: vec{1, 2}}
	each(t, map[string]example{"solvable": ring, "infeasible": apart}, func(t *testing.T, e example) {
		p, seen := values.of(e.problem()), map[string]bool{}
		q := *p
		q.Objective = func(x vec) (float64, error) {
			point := fmt.Sprint(x)
			if seen[point] {
				t.Errorf("f is called again at %s", point)
			}
			seen[point] = true
			return p.Objective(x)
		}
		if r, err := solver.New().Solve(context.Background(), &q, solver.Start{X: e.x0}); err != nil || r.Calls.Objective != len(seen) {
			t.Errorf("%v, with %d points", err, len(seen))
		}
	})
}
