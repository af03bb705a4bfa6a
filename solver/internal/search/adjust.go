package search

import (
	"math"

	"malm/solver/internal/phase"
)

// A full Newton step on a parabola gains half of what its slope promises. One that gains much more or
// less has the wrong length, and another evaluation costs less than another step.
const (
	// A step that gains more than extendFrom is doubled, up to longestExtent, while each doubling raises
	// the gain by the factor extendOn.
	extendFrom, extendOn, longestExtent = 0.58, 1.3, 64
	// A step that gains less than retractBelow is shortened.
	retractBelow = 0.2
)

// adjust tries other lengths for a full step that the filter has accepted.
func (s *Search) adjust() error {
	b, c := &s.before, &s.change
	switch {
	case s.Curvature.IsSecant() || !s.filter.descends(b, 1):
		return nil
	case c.value <= 0 && max(c.phi, c.lagrangian) < extendFrom*b.phiSlope-100*b.phiNoise:
		return s.extend()
	case c.phi <= 0 && c.phi > retractBelow*b.phiSlope+100*b.phiNoise:
		return s.retract()
	}
	return nil
}

// extend doubles the step. Newton's steps are too short near a singular minimiser, on a steep wall, and
// under a large shift. A gain that comes from the barrier alone is not worth overshooting f for.
func (s *Search) extend() error {
	ceiling := min(max(4*s.change.theta, s.filter.small), s.filter.ceiling(&s.before))
	for alpha := 2.0; alpha <= longestExtent; alpha *= 2 {
		for k := range s.dv {
			s.dv[k] += alpha / 2 * s.step.V[k]
		}
		if s.LongestStep(s.At, s.dv, 0.9) < 1 {
			return nil
		}
		gain := s.change.phi
		if better, err := s.tryInstead(ceiling, s.change.lagrangian); err != nil || !better {
			return err
		}
		if s.Extent = alpha; !(s.change.phi < extendOn*gain) {
			return nil
		}
	}
	return nil
}

// retract goes back to the minimiser of a parabola. On a rounded kink, Newton's steps jump from side to side.
func (s *Search) retract() error {
	alpha := s.before.phiSlope / (2 * (s.before.phiSlope - s.change.phi))
	s.scaleStep(alpha)
	better, err := s.tryInstead(max(s.change.theta, s.filter.small), math.Inf(1))
	if better {
		s.Length = alpha
	}
	return err
}

// tryInstead evaluates dv, and lets it replace the trial point if it lowers φ within the given limits.
func (s *Search) tryInstead(theta, lagrangian float64) (bool, error) {
	s.Trial.ExchangeValues(&s.spare)
	err := s.placeTrial()
	if err == nil {
		if c := s.measureChange(); c.phi < s.change.phi && c.lagrangian < lagrangian && c.theta <= theta {
			s.change = c
			return true, nil
		}
	}
	s.Trial.ExchangeValues(&s.spare)
	return false, phase.IgnoreUndefined(err)
}
