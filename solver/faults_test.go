package solver_test

import (
	"context"
	"errors"
	"math"
	"testing"

	"malm/solver"
)

// These are the causes of what TestFaultyFunctions and tests/c/fuzz.c have found.

func TestOverflowingPenaltyIsNoSuccess(t *testing.T) {
	atEachLevel(t, func(t *testing.T, l level) {
		e := example{c: rows{"a - 1", "0*a + 1e160"}, omega: vec{1, 1}, x0: vec{1}}
		r, err := solver.New().Solve(context.Background(), l.of(e.problem()), solver.Start{X: e.x0})
		if err != nil || r.Status == solver.Converged {
			t.Errorf("got %+v and the error %v", r, err)
		}
	})
}

// atEachFailure makes the functions in targets return value from some call on, for each of the first calls.
func atEachFailure(t *testing.T, e example, method solver.Method, targets int, value float64) {
	atEachLevel(t, func(t *testing.T, l level) {
		for first := range 150 {
			faults := newSaboteur(seededRandom(0))
			faults.first, faults.length, faults.targets, faults.chance = first, 2*endlessCalls, targets, 1
			faults.value, faults.err, faults.everyEntry = value, nil, false
			p, s := l.of(e.problem()), solver.New()
			s.Options.Method, s.Options.MaxIter = method, 100
			r, err := s.Solve(context.Background(), faults.wrap(p), solver.Start{X: e.x0})
			if fault := faults.judge(p, r, err); fault != nil {
				t.Fatalf("failing from call %d: %v", first, fault)
			}
		}
	})
}

func TestHugeValuesEndTheSearchForFeasibility(t *testing.T) {
	atEachFailure(t, classics["hs10"], solver.Penalty, everyFunction, -1e155)
}

func TestBoundsHoldAfterARestartHasFailed(t *testing.T) {
	e := example{c: rows{"a - 1", "b*c - 2", "b*c - 4"}, lb: vec{2, 0, 0}, ub: vec{2, 9, 9}, x0: vec{2, 1, 1}, omega: vec{1, 1, 0}}
	atEachFailure(t, e, solver.MALM, onlyConstraints, -inf)
}

func TestOverflowingDualResidualIsNoSuccess(t *testing.T) {
	e := classics["entropy"]
	p, s := e.problem(), solver.New()
	s.Options.Method = solver.Penalty
	first, err := s.Solve(context.Background(), p, solver.Start{X: e.x0})
	if err != nil {
		t.Fatal(err)
	}
	for column := range p.N {
		p.Jacobian = func(values, _ vec) error {
			copy(values, repeat(1, p.N))
			values[column] = -math.MaxFloat64
			return nil
		}
		if r, err := s.Solve(context.Background(), p, first.WarmStart()); err != nil || r.Status == solver.Converged {
			t.Errorf("column %d: got %+v and the error %v", column, r, err)
		}
	}
}

func TestLargestStartIsNeverPassedOnAsInfinity(t *testing.T) {
	p := &solver.Problem{N: 1, Objective: func(x vec) (float64, error) {
		if !allFinite(x...) {
			t.Errorf("the objective was called at %v", x)
		}
		return math.Log(1 + math.Abs(x[0])), nil
	}}
	if _, err := solver.New().Solve(context.Background(), p, solver.Start{X: vec{math.MaxFloat64}}); err != nil {
		t.Error(err)
	}
}

func TestSmallestStartIsMovedInsideItsBounds(t *testing.T) {
	e := example{f: "sq(a - 2)", lb: vec{1}, x0: vec{math.SmallestNonzeroFloat64}}
	r, err := solver.New().Solve(context.Background(), e.problem(), solver.Start{X: e.x0})
	if err != nil || r.Status != solver.Converged || math.Abs(r.X[0]-2) > 1e-6 {
		t.Errorf("got %+v and the error %v", r, err)
	}
}

func TestLinearisingAtTheLargestPointPassesOnNoInfinity(t *testing.T) {
	p := &solver.Problem{N: 1, M: 1, Omega: vec{1}, Constraints: func(c, x vec) error {
		if !allFinite(x...) {
			t.Errorf("the rows were called at %v", x)
		}
		c[0] = math.Log(x[0])
		return nil
	}}
	if _, err := solver.New().Linearise(context.Background(), p, solver.Start{X: vec{math.MaxFloat64}}); err != nil {
		t.Error(err)
	}
}

func TestOverflowingCovarianceIsRefused(t *testing.T) {
	e := example{c: rows{"1e300*a + b", "a - b", "a + c"}, omega: vec{1e-300, 1, 1}, x0: vec{0, 0, 0}}
	_, err := solver.New().Covariance(context.Background(), e.problem(), solver.Start{X: e.x0}, solver.KnownVariance)
	if !errors.Is(err, solver.ErrInvalid) {
		t.Errorf("got the error %v", err)
	}
}

func TestDerivativesAreNotAskedForBeyondTheLargestPoint(t *testing.T) {
	p := &solver.Problem{N: 1, Objective: func(x vec) (float64, error) { return math.Log(1 + math.Abs(x[0])), nil }}
	p.Gradient = func(gradient, x vec) error {
		if !allFinite(x...) {
			t.Errorf("the gradient was called at %v", x)
		}
		gradient[0] = math.Copysign(1/(1+math.Abs(x[0])), x[0])
		return nil
	}
	if _, err := solver.New().Solve(context.Background(), p, solver.Start{X: vec{math.MaxFloat64}}); err != nil {
		t.Error(err)
	}
}
