package solver

import (
	"errors"
	"math"
)

// outcome is how a phase of the solve ended.
type outcome int

const (
	// going means that the phase has not ended.
	going outcome = iota
	solved
	unbounded
	infeasible
	// blocked means that the steps cannot reduce the violation of the hard rows.
	blocked
	// stiff means that the soft rows' curvature keeps the steps short, as long as ω̃ is 0.
	stiff
	stalled
)

// iterate is the inner and the outer iteration, from the current point, which must have been assessed.
func (r *run) iterate() (outcome, error) {
	watch := newProgress()
	r.beginFilter()
	for {
		if end, err := r.ending(&watch); end != going || err != nil {
			return end, err
		}
		if err := r.mayStep(); err != nil {
			return going, err
		}
		s, err := r.newtonStep()
		if errors.Is(err, errSingular) || errors.Is(err, ErrUndefined) || err == nil && s.verdict == rejected {
			watch.failed = true
			continue
		} else if err != nil {
			return going, err
		}
		r.filter.leave(&s.before, &s.change, s.length)
		r.advance()
		r.learnCurvature()
		r.assess()
		if err := r.record(max(s.length, s.extent)); err != nil {
			return going, err
		}
		if err := r.reinMultipliers(); err != nil {
			return going, err
		}
		r.updateOuter(&s)
		r.overshot = r.hasOvershot(&s)
		r.observe(&watch, &s)
		if r.rescaleRows() {
			watch.leastTheta = math.Inf(1)
			r.assess()
			r.beginFilter()
		}
	}
}

func (r *run) newtonStep() (stride, error) {
	if err := r.evaluateHessian(); err != nil {
		return stride{}, err
	}
	mu := r.mu
	err := r.shiftedStep()
	if errors.Is(err, errSingular) && r.unestimated && r.m > 0 {
		r.unestimated = false
		if err = r.estimateMultipliers(); err != nil {
			return stride{}, err
		}
		copy(r.lambda, r.at.y)
		r.assess()
		return r.newtonStep()
	}
	r.unestimated = false
	if err == nil && r.temper() {
		r.mu = mu
		err = r.shiftedStep()
	}
	if err != nil {
		return stride{}, err
	}
	r.factored = true
	return r.search()
}

func (r *run) beginFilter() {
	const closeRange = 0.01 // how far a cautious attempt may always leave the rows
	theta := 0.0
	for i := range r.m {
		e := r.rowError(r.at, i)
		theta += e * e
	}
	r.filter.begin(math.Sqrt(theta), r.mu)
	if r.plan.cautious {
		r.filter.large = max(closeRange, 2*math.Sqrt(theta))
	}
	r.factored, r.overshot = false, false
}
