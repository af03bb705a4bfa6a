package solver

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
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

// progress watches the steps for signs that they lead nowhere.
type progress struct {
	// leastError is the least error so far, and idle counts the steps since it or the value last fell.
	leastError, value float64
	idle              int
	// leastTheta is the least θ so far, and stuck counts the steps since then that were cut short.
	leastTheta float64
	stuck      int
	// multiplier is the largest y of a hard row when θ last fell.
	multiplier float64
	// strained counts the latest steps that were all shifted, with large multipliers of soft rows.
	strained int
	// far counts the steps for which x has been far away.
	far int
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
	// The sizes of x and of −f, in the method's units, that count as infinite.
	divergence, abyss = 1e20, 1e100
	// farAway is the growth of x from which it may be diverging.
	farAway = 1e10
	// sharpenAt is the error at which differences become central.
	sharpenAt = 1e-5
	// The numbers of idle steps after which a passable point is accepted, and any other is given up.
	patienceNear, patienceFar = 4, 40
	// patienceShort is the number of short steps after which the rows are restored by a fit.
	patienceShort = 15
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
	theta := 0.0
	for i := range r.m {
		e := r.rowError(r.at, i)
		theta += e * e
	}
	r.filter.begin(math.Sqrt(theta), r.mu)
	if r.plan.cautious {
		r.filter.large = max(tune.tightTheta, 2*math.Sqrt(theta))
	}
	r.factored = false
}

func (r *run) observe(w *progress, s *stride) {
	w.idle++
	if e := r.now.error(); e < 0.9*w.leastError {
		w.leastError, w.idle = e, 0
	}
	least := 0.0
	if r.now.passable(r.options.Tol) {
		least = 1
	}
	if value := r.at.F + r.now.penalty*r.model.Scale.F; math.Abs(value-w.value) > tune.idleChange*max(least, math.Abs(value)) {
		if value < w.value {
			w.idle = 0
		}
		if value < w.value || r.now.infeasibility > looseTol {
			w.value = value
		}
	}
	if w.strained++; r.shift == 0 || r.softRows == 0 || r.plan.pace != eager || r.model.Constant || maxAbs(r.at.y) < 1e3*max(1, maxAbs(r.at.G)) {
		w.strained = 0
	}
	_, left, y := r.unmet()
	switch theta := s.change.theta; {
	case theta < tune.thetaGain*w.leastTheta:
		w.leastTheta, w.stuck, w.idle, w.multiplier = theta, 0, min(w.idle, patienceNear), max(1, y)
	case y > tune.yGrowth*w.multiplier && r.now.infeasibility > 1e-4:
		w.stuck = patienceShort
	case s.length < tune.stuckStep || left > 0.5*maxAbs(r.residual) && r.plan.pace == eager:
		w.stuck++
	default:
		w.stuck = max(0, w.stuck-1)
	}
}

// ending decides whether the iteration is over.
func (r *run) ending(w *progress) (outcome, error) {
	q, tol := &r.now, r.options.Tol
	exhausted := w.failed || w.idle >= patienceFar || w.idle >= patienceNear && (q.passable(tol) || q.blurred)
	if r.model.Coarse() && (exhausted || q.error() <= max(tol, sharpenAt) || r.dualIsNoise()) ||
		r.model.CanSharpen() && (q.blurred || r.softRows > 0 && q.passable(tol) && q.scaledError <= tol && maxAbs(r.dualError) > 10*tol || exhausted && q.userError > max(tol, looseTol) && q.scaledError < 1e-3) {
		*w = newProgress()
		return going, r.sharpen()
	}
	switch {
	case q.error() <= tol && r.isSettled(w), exhausted && q.passable(tol):
		return solved, nil
	case r.isDiverging(w, exhausted):
		return unbounded, nil
	case q.infeasibility > max(tol, looseTol) && (exhausted || w.stuck >= patienceShort || w.far > 0 && maxAbs(r.at.X) >= divergence):
		return blocked, nil
	case w.strained >= int(tune.strainSteps):
		return stiff, nil
	case exhausted:
		r.blurred = q.blurred && r.softRows > 0 && q.scaledError < 1e-3 && r.stepSize() < 1e-3
		r.frozen = !r.isSecant() && !r.model.Estimates() && q.userError < 1 && q.scaledError <= tol && r.stepSize() <= tol
		return stalled, nil
	}
	return going, nil
}

// dualIsNoise reports whether the error of the differences is about to hide the dual residual.
func (r *run) dualIsNoise() bool { return r.subproblemResidual() < tune.noiseLead*maxAbs(r.dualError) }

func (r *run) sharpen() error {
	r.model.Sharpen()
	copy(r.trial.X, r.at.X)
	copy(r.trial.C, r.at.C)
	r.trial.F = r.at.F
	if err := r.model.Derivatives(&r.trial.Point); errors.Is(err, ErrUndefined) {
		return nil
	} else if err != nil {
		return err
	}
	r.at.G, r.at.J, r.trial.G, r.trial.J = r.trial.G, r.trial.J, r.at.G, r.at.J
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
	// The factorisation has the old gaps, so what the barrier holds back is measured apart.
	var held, heldValue float64
	for k, gap := range r.at.gap {
		r.target[k] = gap * r.at.z[k]
		heldValue += r.target[k]
		held = larger(held, smaller(gap, r.at.z[k])/(1+math.Abs(r.limits[k].value)))
	}
	if r.solveStep(roughAccuracy) != nil {
		return false
	}
	remainder, decrease, last := max(held, r.stepSize()), heldValue+math.Abs(floats.Dot(r.at.G, r.step.v[:r.n])), w.remainder
	if w.remainder = remainder; remainder < last*tune.settleRate {
		w.idle = 0
	}
	if r.softRows > 0 {
		if remainder <= tol || remainder >= last*tune.settleRate && remainder <= tune.settleMost && (held <= 100*tol || r.depth <= tune.settleDeep) {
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

// stepSize is the largest relative change that the step makes in a variable.
func (r *run) stepSize() (size float64) {
	for j, x := range r.at.X {
		size = larger(size, math.Abs(r.step.v[j])/(1+math.Abs(x)))
	}
	return size
}

// isDiverging reports whether the objective is falling without limit. Rounding can stop x well short of
// divergence, so a point that is only far counts too once the steps have had time to turn back.
func (r *run) isDiverging(w *progress, exhausted bool) bool {
	size := maxAbs(r.at.X)
	if size < farAway*(1+maxAbs(r.origin)) && r.at.F > -divergence {
		w.far = 0
		return false
	}
	if w.far++; r.at.F > -abyss && size < divergence && !exhausted && w.far < patienceFar {
		return false
	}
	for k, gap := range r.at.gap {
		approached := r.factored && gap > 1e-3 && gap < r.trial.gap[k]*(1-1e-3)
		if approached || gap < 1e-3*size && math.Abs(r.limits[k].value) > 1e-3*size && r.at.F > -abyss {
			return false
		}
	}
	return r.rowsHoldToRounding() && r.at.F+r.now.penalty*r.model.Scale.F < r.firstValue-1
}

// rowsHoldToRounding reports whether the hard rows hold, relative to the size of their terms.
func (r *run) rowsHoldToRounding() bool {
	for i := range r.m {
		if r.isHard(i) && math.Abs(r.excess(r.at.C[i], i)) > looseTol*max(1, r.rowNoise(i)/noiseFactor) {
			return false
		}
	}
	return true
}
