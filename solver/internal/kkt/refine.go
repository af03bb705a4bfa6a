package kkt

import "math"

const (
	// roundingLevel is a backward error that no path can be relied on to beat.
	roundingLevel = 0x1p-50
	// maxRefinements is about what a refactorisation on a stable path costs.
	maxRefinements = 10
	// stallRatio is the reduction of the error that a step must give for another to be worth trying.
	stallRatio = 0.25
	// compensationLevel is the backward error below which rounding in the residual can cause a stall.
	compensationLevel = 1e-9
)

var infinity = math.Inf(1)

// refiner holds the vectors of iterative refinement.
type refiner struct {
	residual, size, trial, work []float64
	savedRHS                    []float64
}

func refinerFloats(order int) int { return 5 * order }

func (r *refiner) init(order int, storage []float64) {
	for i, vector := range [...]*[]float64{&r.residual, &r.size, &r.trial, &r.work, &r.savedRHS} {
		*vector = storage[i*order:][:order]
	}
}

// protect returns rhs, or a copy if writing the solution would destroy it.
func (r *refiner) protect(rhs, solution []float64) []float64 {
	if len(rhs) == 0 || &rhs[0] != &solution[0] {
		return rhs
	}
	copy(r.savedRHS, rhs)
	return r.savedRHS
}

// refine solves on the current path. It leaves the best iterate in x, and returns its backward error.
func (s *System) refine(x, rhs []float64, tolerance float64) (float64, error) {
	path := s.current()
	copy(x, rhs)
	if err := path.solve(&s.matrix, &s.resources, x); err != nil {
		return infinity, err
	}
	best, compensated := s.measure(x, rhs, false), false
	for step := 0; step < maxRefinements && best > tolerance && best < infinity; step++ {
		if s.team.Poll(0) {
			return best, ErrInterrupted
		}
		if err := path.solve(&s.matrix, &s.resources, s.residual); err != nil {
			return best, err
		}
		for i, correction := range s.residual {
			s.trial[i] = x[i] + correction
		}
		reached := s.measure(s.trial, rhs, compensated)
		// The first step gets a pass: entries that should be zero can keep the error near 1 for a while.
		stalled := !(reached <= stallRatio*best) && (step > 0 || reached > best)
		if reached <= best {
			best = reached
			copy(x, s.trial)
		}
		if stalled && best > tolerance {
			if compensated || best > compensationLevel {
				break
			}
			best, compensated = s.measure(x, rhs, true), true
		}
	}
	return best, nil
}

// measure sets the residual of x, and returns the backward error of Oettli and Prager:
// the largest |rhs − K·x| / (|rhs| + |K||x|).
func (s *System) measure(x, rhs []float64, compensated bool) float64 {
	s.weigh(s.work, x)
	s.residualAndSize(s.residual, s.size, x, s.work, rhs)
	if compensated {
		s.compensatedResidual(s.residual, s.work, x, rhs)
	}
	worst := 0.0
	for i, r := range s.residual {
		if r = math.Abs(r); !(r <= worst*s.size[i]) {
			if worst = r / s.size[i]; !(worst < infinity) {
				return infinity
			}
		}
	}
	return worst
}
