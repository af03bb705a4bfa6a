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
	stalled
)

// progress watches the steps for signs that they lead nowhere.
type progress struct {
	// leastError is the least error so far, and idle counts the steps since it or the value last fell.
	leastError, value float64
	idle              int
	// leastTheta is the least θ so far, and stuck counts the steps since then that were cut short.
	leastTheta float64
	stuck      int
	// failed says that the last search found no point.
	failed bool
	// remainder is the size of the step that was last found to remain.
	remainder float64
}

func newProgress() progress {
	infinity := math.Inf(1)
	return progress{leastError: infinity, value: infinity, leastTheta: infinity, remainder: infinity}
}

var (
	// divergence is the size of x or −f, in the method's units, that counts as infinite.
	divergence = 1e20
	// The numbers of idle steps after which a passable point is accepted, and any other is given up.
	patienceNear, patienceFar = 4, 40
	// patienceShort is the number of short steps after which the rows are restored by a fit.
	patienceShort = 8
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
		if r.pace == eager && r.m > 0 && r.shift > tune.reShift && maxAbs(r.at.y) > tune.reY && r.subproblemResidual() > tune.reDual*max(1, maxAbs(r.at.G)) {
			if err := r.estimateMultipliers(); err != nil {
				return going, err
			}
			r.factored = false
			copy(r.lambda, r.at.y)
			r.assess()
		}
		r.updateOuter(&s)
		r.observe(&watch, &s)
	}
}

func (r *run) newtonStep() (stride, error) {
	if err := r.evaluateHessian(); err != nil {
		return stride{}, err
	}
	mu := r.mu
	err := r.shiftedStep()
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
	theta := 0.0
	for i := range r.m {
		e := r.rowError(r.at, i)
		theta += e * e
	}
	r.filter.begin(math.Sqrt(theta), r.mu)
	r.factored = false
}

func (r *run) observe(w *progress, s *stride) {
	w.idle++
	if e := r.now.error(); e < 0.9*w.leastError {
		w.leastError, w.idle = e, 0
	}
	if value := r.at.F + r.now.penalty*r.model.Scale.F; math.Abs(value-w.value) > tune.idleChange*max(tune.idleFloor, math.Abs(value)) {
		if value < w.value {
			w.idle = 0
		}
		if value < w.value || r.now.infeasibility > looseTol {
			w.value = value
		}
	}
	_, left, _ := r.unmet()
	switch theta := s.change.theta; {
	case theta < tune.thetaGain*w.leastTheta:
		w.leastTheta, w.stuck, w.idle = theta, 0, min(w.idle, patienceNear)
	case s.length < tune.stuckStep || left > 0.5*maxAbs(r.residual) && r.pace == eager:
		w.stuck++
	default:
		w.stuck = max(0, w.stuck-1)
	}
}

// ending decides whether the iteration is over.
func (r *run) ending(w *progress) (outcome, error) {
	q, tol := &r.now, r.options.Tol
	exhausted := w.failed || w.idle >= patienceFar || w.idle >= patienceNear && q.passable(tol)
	if r.model.Coarse() && (exhausted || q.error() <= max(tol, tune.sharpenAt) || r.dualIsNoise()) {
		*w = newProgress()
		return going, r.sharpen()
	}
	switch {
	case q.error() <= tol && r.isSettled(w), exhausted && q.passable(tol):
		return solved, nil
	case r.isDiverging():
		return unbounded, nil
	case q.infeasibility > max(tol, looseTol) && (exhausted || w.stuck >= patienceShort):
		return blocked, nil
	case exhausted:
		return stalled, nil
	}
	return going, nil
}

// dualIsNoise reports whether the error of the differences is about to hide the dual residual.
func (r *run) dualIsNoise() bool { return r.subproblemResidual() < tune.noiseLead*maxAbs(r.dualError) }

func (r *run) sharpen() error {
	r.model.Sharpen()
	if err := r.model.Derivatives(&r.at.Point); err != nil {
		return err
	}
	r.best = unassessed // it was judged by the coarse differences
	r.factored = false
	r.assess()
	return nil
}

// isSettled reports whether further steps would leave x where it is. A small residual does not imply
// that when ω is tiny, or f is in a tiny unit. The last factorisation serves to estimate the next step.
func (r *run) isSettled(w *progress) bool {
	tol := r.options.Tol
	if r.softRows == 0 && (r.now.error() <= tune.settleDeep*tol || r.model.Constant || r.model.Estimates() && tune.settleValues == 0) {
		return true
	}
	if !r.factored {
		return false
	}
	if r.softRows > 0 && r.omegaTilde > 0 {
		r.lowerOmegaTilde(0.01)
		return false
	}
	for i := range r.m {
		r.residual[i] = r.rowResidual(r.at, i)
	}
	r.aimAt(0)
	if r.solveStep(roughAccuracy) != nil {
		return false
	}
	remainder, decrease, last := 0.0, 0.0, w.remainder
	for j, x := range r.at.X {
		remainder = larger(remainder, math.Abs(r.step.v[j])/(1+math.Abs(x)))
		decrease += r.at.G[j] * r.step.v[j]
	}
	if w.remainder = remainder; remainder < last*tune.settleRate {
		w.idle = 0
	}
	if r.softRows > 0 {
		if remainder <= tol || remainder >= last*tune.settleRate && remainder <= tune.settleMost {
			return true
		}
	} else if r.shift > 0 && math.Abs(r.at.F) < tune.settleShift {
	} else if remainder <= tol*(tune.settleStep/1e-8) || math.Abs(decrease) <= tol*(tune.settleDecrease/1e-8)*math.Abs(r.at.F) {
		return true
	}
	if r.mu <= r.leastBarrier() {
		r.depth = max(r.depth/100, tune.settleDeep)
	}
	return false
}

func (r *run) isDiverging() bool {
	if r.at.F > -divergence && maxAbs(r.at.X) < divergence {
		return false
	}
	for i := range r.m {
		if r.isHard(i) && math.Abs(r.excess(r.at.C[i], i)) > looseTol*max(1, r.rowNoise(i)/noiseFactor) {
			return false
		}
	}
	return r.at.F+r.now.penalty*r.model.Scale.F < r.firstValue
}
