package solver_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"malm/solver"
)

// fairCount is how often each method must reach a status for a test of that status to mean something.
const fairCount = 10

var (
	earlyEndings = []solver.Status{solver.IterationLimit, solver.Stalled, solver.Stopped}
	everyEnding  = append([]solver.Status{solver.Converged, solver.Infeasible, solver.Unbounded}, earlyEndings...)
)

// wantClaim holds every solve that ended with one of the statuses to a claim, and shows each family's first failure.
func wantClaim(t *testing.T, claim func(s *solveRecord) error, statuses ...solver.Status) {
	for _, method := range everyMethod {
		t.Run(string(method), func(t *testing.T) {
			reached, failed := map[solver.Status]int{}, map[string]int{}
			for _, s := range sweeps[method]() {
				if s.err != nil {
					t.Fatalf("%s: %v", s.setting, s.err)
				}
				r := s.result
				if !slices.Contains(statuses, r.Status) {
					continue
				}
				reached[r.Status]++
				if err := claim(s); err != nil {
					if failed[s.family]++; failed[s.family] == 1 {
						t.Errorf("%s: %v after %d steps at %.8g: %v\n%+v", s.setting, r.Status, r.Steps, r.X, err, s.example)
					}
				}
			}
			t.Logf("reached %v, failed %v", reached, failed)
			for _, status := range statuses {
				if reached[status] < fairCount {
					t.Errorf("only %d solves ended %v, want at least %d", reached[status], status, fairCount)
				}
			}
		})
	}
}

func TestConvergedMeetsTheFirstOrderConditions(t *testing.T) {
	wantClaim(t, func(s *solveRecord) error { return checkOptimality(s.problem, s.level, s.result) }, solver.Converged)
}

func TestConvergedHasNoNegativeCurvature(t *testing.T) {
	wantClaim(t, func(s *solveRecord) error { return checkCurvature(s.problem, s.result) }, solver.Converged)
}

func TestInfeasibleIsStationaryForTheViolation(t *testing.T) {
	wantClaim(t, func(s *solveRecord) error { return checkInfeasible(s.problem, s.result.X) }, solver.Infeasible)
}

func TestUnboundedIsFeasibleAndFarDown(t *testing.T) {
	wantClaim(t, func(s *solveRecord) error {
		m, first := measure(s.problem, s.result.X), measure(s.problem, s.start.X)
		for i, excess := range m.excess {
			if size := m.termSize(i, s.result.X); !(math.Abs(excess) <= checkTol*size) {
				return fmt.Errorf("row %d is violated by %.3g, against terms of %.3g", i, excess, size)
			}
		}
		// In these families f falls at least as fast as the square root of |x|, which has passed 1e10.
		if !(m.value() < min(0, first.f)-1e3) {
			return fmt.Errorf("the value is %.3g, and f began at %.3g", m.value(), first.f)
		}
		return nil
	}, solver.Unbounded)
}

func TestEarlyEndingReturnsTheBestPoint(t *testing.T) {
	wantClaim(t, func(s *solveRecord) error { return checkBestPoint(s.problem, s.result.X, s.seen) }, earlyEndings...)
}

func differs(name string, got, want, tol float64) error {
	if got == want || math.Abs(got-want) <= tol {
		return nil
	}
	return fmt.Errorf("%s is %.10g, but is reported as %.10g", name, want, got)
}

func (m measured) checkFigures(objective, penalty, violation float64) error {
	const rounding = 1e-12
	return errors.Join(differs("f", objective, m.f, rounding*math.Abs(m.f)), differs("the penalty", penalty, m.penalty, rounding*m.penalty),
		differs("the violation", violation, largest(m.excess), rounding*largest(m.excess)))
}

func TestResultDescribesItsPoint(t *testing.T) {
	wantClaim(t, func(s *solveRecord) error {
		p, r := s.problem, s.result
		m, h := measure(p, r.X), lagrangianHessian(p, r.X, make(vec, p.M))
		err := m.checkFigures(r.Objective, r.Penalty, r.Violation)
		for i, c := range m.c {
			err = errors.Join(err, differs("a row", r.Constraints[i], c, 1e-12*math.Abs(c)))
		}
		for j, x := range r.X {
			tol := 1e-12 * math.Abs(m.gradient[j])
			if size := max(1, math.Abs(x)); s.level == values { // a forward difference, with its rounding
				tol = 1e-4 * (max(1, largest(m.gradient)) + math.Abs(h.At(j, j))*size + math.Abs(m.f)/size)
			}
			err = errors.Join(err, differs("a slope", r.Gradient[j], m.gradient[j], tol),
				differs("the nearest x within the bounds", x, max(p.XLower[j], min(x, p.XUpper[j])), 0))
		}
		return err
	}, everyEnding...)
}

func TestHistoryDescribesThePointsThatProgressSaw(t *testing.T) {
	wantClaim(t, func(s *solveRecord) error {
		if len(s.seen) != s.result.Steps || len(s.result.History) != s.result.Steps {
			return fmt.Errorf("Progress saw %d points, and History has %d", len(s.seen), len(s.result.History))
		}
		for k, step := range s.result.History {
			if err := measure(s.problem, s.seen[k]).checkFigures(step.Objective, step.Penalty, step.Violation); err != nil {
				return fmt.Errorf("step %d: %w", k+1, err)
			}
		}
		return nil
	}, everyEnding...)
}

func TestChecksTellTrueClaimsFromFalseOnes(t *testing.T) {
	curvature := func(e example, y, z vec) error {
		return checkCurvature(e.problem(), &solver.Result{X: e.x0, Multipliers: y, BoundMultipliers: z})
	}
	circle, line := rows{"sq(a) + sq(b) - 1"}, example{f: "b", c: rows{"a"}, x0: vec{0, 0}}.problem()
	apart := example{c: rows{"10*a", "a - 101"}, x0: vec{0}}.problem()
	for name, claim := range map[string]struct{ right, wrong error }{
		"curvature on a row": {curvature(example{f: "b", c: circle, x0: vec{0, -1}}, vec{-0.5}, nil),
			curvature(example{f: "b", c: circle, x0: vec{0, 1}}, vec{0.5}, nil)},
		"curvature on a bound": {curvature(example{f: "a - sq(a)", lb: vec{0}, x0: vec{0}}, nil, vec{1}),
			curvature(example{f: "-sq(a)", lb: vec{0}, x0: vec{0}}, nil, vec{0})},
		"least violation": {checkInfeasible(apart, vec{1}), checkInfeasible(apart, vec{50.5})},
		"some violation":  {checkInfeasible(apart, vec{1}), checkInfeasible(line, vec{0, 0})},
		"lowest point":    {checkBestPoint(line, vec{0, 0}, []vec{{1, -1}}), checkBestPoint(line, vec{0, 0}, []vec{{0, -1}})},
		"closest point":   {checkBestPoint(line, vec{1, 0}, []vec{{2, -1}}), checkBestPoint(line, vec{2, -1}, []vec{{1, 0}})},
	} {
		if claim.right != nil || claim.wrong == nil {
			t.Errorf("%s: the true claim gave %v, and the false one %v", name, claim.right, claim.wrong)
		}
	}
}
