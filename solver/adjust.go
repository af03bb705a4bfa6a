package solver

import (
	"errors"
	"math"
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
func (r *run) adjust(s *stride) error {
	b, c := &s.before, &s.change
	switch {
	case r.isSecant() || !r.filter.descends(b, 1):
		return nil
	case c.value <= 0 && max(c.phi, c.lagrangian) < extendFrom*b.phiSlope-100*b.phiNoise:
		return r.extend(s)
	case c.phi <= 0 && c.phi > retractBelow*b.phiSlope+100*b.phiNoise:
		return r.retract(s)
	}
	return nil
}

// extend doubles the step. Newton's steps are too short near a singular minimiser, on a steep wall, and
// under a large shift. A gain that comes from the barrier alone is not worth overshooting f for.
func (r *run) extend(s *stride) error {
	ceiling := min(max(4*s.change.theta, r.filter.small), r.filter.ceiling(&s.before))
	for alpha := 2.0; alpha <= longestExtent; alpha *= 2 {
		for k := range r.move.v {
			r.move.v[k] += alpha / 2 * r.step.v[k]
		}
		if r.longestPrimal(r.move.v, 0.9) < 1 {
			return nil
		}
		gain := s.change.phi
		if better, err := r.tryInstead(s, ceiling, s.change.lagrangian); err != nil || !better {
			return err
		}
		if s.extent = alpha; !(s.change.phi < extendOn*gain) {
			return nil
		}
	}
	return nil
}

// retract goes back to the minimiser of a parabola. On a rounded kink, Newton's steps jump from side to side.
func (r *run) retract(s *stride) error {
	alpha := s.before.phiSlope / (2 * (s.before.phiSlope - s.change.phi))
	r.placeMove(alpha)
	better, err := r.tryInstead(s, max(s.change.theta, r.filter.small), math.Inf(1))
	if better {
		s.length = alpha
	}
	return err
}

// tryInstead evaluates move, and lets it replace the trial point if it lowers φ within the given limits.
func (r *run) tryInstead(s *stride, theta, lagrangian float64) (bool, error) {
	r.trial.exchangeValues(&r.spare)
	err := r.placeTrial()
	if err == nil {
		if c := r.measureChange(); c.phi < s.change.phi && c.lagrangian < lagrangian && c.theta <= theta {
			s.change = c
			return true, nil
		}
	}
	if r.trial.exchangeValues(&r.spare); errors.Is(err, ErrUndefined) {
		return false, nil
	}
	return false, err
}
