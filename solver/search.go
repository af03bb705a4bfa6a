package solver

import (
	"errors"
	"math"
)

// verdict is the reason for which a trial point was accepted.
type verdict int

const (
	rejected verdict = iota
	byFilter
	byMerit
	// byTrust is a full step whose effect is too small to be told from rounding.
	byTrust
)

// stride is the outcome of a line search.
type stride struct {
	verdict verdict
	// length is the α that was accepted, and longest the one that the limits allowed.
	length, longest float64
	// extent is the α above 1 to which the step was extended, or 0.
	extent float64
	before baseline
	change change
}

const (
	maxCorrections = 4
	// shortestStep is the share of the longest step below which the search gives up.
	shortestStep = 1e-14
	// invisibleChange is the relative change in φ or θ that is taken on trust.
	invisibleChange = 1e-11
	// largestRise is the factor by which φ may grow for the sake of the rows.
	largestRise = 1e3
	// guessedReach is how far, relative to x, a step may go when its length is only a guess.
	guessedReach = 2
)

// search finds a trial point along the step and evaluates its derivatives.
func (r *run) search() (s stride, err error) {
	s.before, s.longest = r.measureBaseline(), r.longestPrimal(r.step.v, r.share())
	r.filter.follow(r.mu)
	if r.shift > 0 || r.isSecant() { // the step's length is then a guess
		s.longest = min(s.longest, guessedReach*(1+maxAbs(r.at.X))/maxAbs(r.step.v[:r.n]))
	}
	for s.length = s.longest; s.length > shortestStep*s.longest || r.isLong(s.length); s.length *= r.shortening(&s, err) {
		if s.before.allowance = 0; s.length == s.longest && r.mayGiveBack() {
			s.before.allowance = r.filter.allowance(r.mu)
		}
		if err = r.poll(); err != nil {
			return s, err
		}
		if err = r.tryLength(&s); err == nil && s.verdict == byFilter && s.length == 1 && !r.plan.cautious {
			err = r.adjust(&s)
		}
		if err == nil && s.verdict != rejected {
			if err = r.model.Derivatives(&r.trial.Point); err == nil {
				r.stepBoundMultipliers()
				return s, nil
			}
		}
		if s.verdict = rejected; err != nil && !errors.Is(err, ErrUndefined) {
			return s, err
		}
		if err == nil && -s.length*s.before.meritSlope < s.before.meritNoise {
			break
		}
	}
	return s, nil
}

// mayGiveBack reports whether the longest step may raise φ. With limits, φ's recent gains are mostly the
// barrier's, and on a fine mesh they would pay for steps that wreck a part of x.
func (r *run) mayGiveBack() bool {
	return r.shift == 0 && len(r.limits) == 0 && !r.plan.cautious && !r.isSecant()
}

// isLong reports whether a step of this length still moves x by much, as it can when the system is nearly singular.
func (r *run) isLong(alpha float64) bool {
	return alpha*maxAbs(r.step.v[:r.n]) > 1e-6*(1+maxAbs(r.at.X))
}

// placeMove sets move to a multiple of the step.
func (r *run) placeMove(alpha float64) {
	for k, dv := range r.step.v {
		r.move.v[k] = alpha * dv
	}
	for i, dy := range r.step.y {
		r.move.y[i] = alpha * dy
	}
}

// tryLength judges the step at one length, and then its second-order corrections.
func (r *run) tryLength(s *stride) error {
	r.placeMove(s.length)
	mismatch := math.Inf(1)
	for corrections := 0; ; corrections++ {
		if err := r.placeTrial(); err != nil {
			return err
		}
		s.change = r.measureChange()
		if s.verdict = r.judge(s); s.verdict != rejected || corrections == maxCorrections {
			return nil
		}
		if corrected, err := r.correct(s, &mismatch); err != nil || !corrected {
			return err
		}
	}
}

func (r *run) judge(s *stride) verdict {
	b, c := &s.before, &s.change
	if !(c.theta <= r.filter.ceiling(b) && finite(c.phi)) {
		return rejected
	}
	// Leaving the rows can buy any fall in φ, so the Lagrangian has to vouch for such a step.
	vouched := c.theta <= b.theta || c.lagrangian <= s.length*math.Abs(b.phiSlope)+b.allowance+b.meritNoise+b.phiNoise
	modest := c.phi <= largestRise*(1+math.Abs(r.at.F)+s.length*math.Abs(b.phiSlope))
	if r.plan.pace == eager && vouched && modest && r.filter.accepts(b, c, s.length, r.mu) {
		return byFilter
	}
	// Far from the rows, M accepts short steps for ever, and a rescue does better.
	if (r.plan.pace != eager || b.theta <= r.filter.small || s.length >= s.longest/10) && c.merit <= sufficientDecrease*s.length*min(b.meritSlope, 0) {
		return byMerit
	}
	if s.length == s.longest {
		invisible := b.meritNoise + invisibleChange*(1+math.Abs(r.at.F))
		if math.Abs(b.meritSlope) <= invisible && c.merit <= invisible {
			return byTrust
		}
	}
	return rejected
}

// shortening returns the factor for the next length: the minimiser of a parabola if φ alone is to blame.
func (r *run) shortening(s *stride, err error) float64 {
	b, c := &s.before, &s.change
	promised := -s.length * b.phiSlope
	switch {
	case err != nil || !(c.theta <= r.filter.ceiling(b)):
		return 0.25
	case promised > 0 && c.phi > 0 && r.filter.descends(b, s.length):
		return clamp(promised/(2*(c.phi+promised)), 0.1, 0.5)
	default:
		return 0.5
	}
}

// placeTrial evaluates the functions at the current point plus move.
func (r *run) placeTrial() error {
	p, q := r.at, r.trial
	for k, v := range p.v {
		if q.v[k] = clamp(v+r.move.v[k], r.lower[k], r.upper[k]); !finite(q.v[k]) {
			return ErrUndefined
		}
	}
	for i, y := range p.y {
		q.y[i] = y + r.move.y[i]
	}
	if err := r.model.Values(&q.Point); err != nil {
		return err
	}
	for i := range r.m {
		if r.hasSlack(i) {
			r.resetSlack(q, i)
		}
	}
	for k := range r.limits {
		l := &r.limits[k]
		q.gap[k] = l.gapAt(q.v, p.gap[k]+l.sign*r.move.v[l.index])
	}
	return nil
}

// resetSlack moves a slack to where its row holds, if that is further from the limits.
func (r *run) resetSlack(p *point, i int) {
	low, high, wanted := r.lower[r.n+i], r.upper[r.n+i], p.s[i]+r.rowResidual(p, i)
	if smaller(wanted-low, high-wanted) > smaller(p.s[i]-low, high-p.s[i]) || !finite(low) && !finite(high) {
		p.s[i] = wanted
	}
}

// correct adds to move the step that removes what the rows' curvature has added to their residual.
// It reports false when that is pointless, or has stopped working.
func (r *run) correct(s *stride, last *float64) (bool, error) {
	mismatch := 0.0
	clear(r.rhs[:r.n])
	for i, residual := range r.residual {
		excess := r.rowResidual(r.trial, i) - (1-s.length)*residual
		r.rhs[r.n+i] = -excess
		mismatch += excess * excess
	}
	mismatch = math.Sqrt(mismatch)
	if !(mismatch > s.before.thetaNoise && mismatch > 0.1*s.length*s.before.theta && mismatch < *last/2) {
		return false, nil
	}
	*last = mismatch
	if err := r.solveSystem(stepAccuracy); errors.Is(err, errSingular) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if maxAbs(r.solution[:r.n]) > s.length*maxAbs(r.step.v[:r.n]) {
		return false, nil
	}
	for j := range r.n {
		r.move.v[j] += r.solution[j]
	}
	for i := range r.m {
		r.move.y[i] -= r.solution[r.n+i]
		r.move.v[r.n+i] += r.slackStep(i, 0, -r.rhs[r.n+i])
	}
	share := (1 + r.share()) / 2
	for k, l := range r.limits {
		if room := share * r.at.gap[k]; -l.sign*r.move.v[l.index] > room {
			if int(l.index) < r.n {
				return false, nil
			}
			r.move.v[l.index] = -l.sign * room // what the slack cannot take is left to the next correction
		}
	}
	return true, nil
}
