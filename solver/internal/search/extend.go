package search

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/phase"
)

// A full Newton step on a parabola gains half of what its slope promises. One that gains more than extendFrom is
// doubled, up to longestStretch, while each doubling raises the gain by the factor extendOn.
const extendFrom, extendOn, longestStretch = 0.58, 1.3, 64

// extend lengthens a full step that the filter has accepted. Newton's steps are too short near a singular
// minimiser, on a steep wall, and under a large shift, and another evaluation costs less than another step.
// A gain that comes from the barrier alone is not worth overshooting f for.
func (s *Search) extend() error {
	b := &s.before
	if c := &s.change; s.Curvature.IsSecant() || !s.filter.descends(b, 1) || c.value > 0 ||
		!(max(c.phi, c.lagrangian) < extendFrom*b.phiSlope-100*b.phiNoise) {
		return nil
	}
	ceiling := min(max(4*s.change.theta, s.filter.small), s.filter.ceiling(b))
	for alpha := 2.0; alpha <= longestStretch; alpha *= 2 {
		floats.AddScaled(s.dv, alpha/2, s.step.V)
		if s.LongestStep(s.At, s.dv, 0.9) < 1 {
			return nil
		}
		s.Trial.ExchangeValues(&s.spare)
		before, longer := s.change, change{theta: math.Inf(1)}
		err := s.placeTrial()
		if err == nil {
			longer = s.measureChange()
		}
		if !(longer.phi < before.phi && longer.lagrangian < before.lagrangian && longer.theta <= ceiling) {
			s.Trial.ExchangeValues(&s.spare)
			return phase.IgnoreUndefined(err)
		}
		if s.change, s.Stretch = longer, alpha; !(longer.phi < extendOn*before.phi) {
			break
		}
	}
	return nil
}
