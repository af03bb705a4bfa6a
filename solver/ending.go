package solver

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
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
	// failed says that the last search found no point.
	failed bool
	// remainder is the size of the step that was last found to remain.
	remainder float64
}

func newProgress() progress {
	infinity := math.Inf(1)
	return progress{leastError: infinity, value: infinity, leastTheta: infinity, remainder: infinity}
}

const (
	// The sizes of x and of −f, in the method's units, that count as infinite.
	divergence, abyss = 1e20, 1e100
	// farAway is the growth of x from which it may be diverging.
	farAway = 1e10
	// sharpenAt is the error at which differences become central.
	sharpenAt = 1e-5
	// nearSolution is the error, and the relative step, below which x is taken to be near a solution.
	nearSolution = 1e-3
	// deepest is the share of tol, and of the least barrier, below which nothing more is to be gained.
	deepest = 1e-6
	// The numbers of idle steps after which a passable point is accepted, and any other is given up.
	patienceNear, patienceFar = 4, 40
	// patienceShort is the number of short steps after which the rows are restored by a fit.
	patienceShort = 15
	// patienceStrained is the number of strained steps after which the pace becomes steady.
	patienceStrained = 6
	// A step counts as progress if it changes the value by usefulChange, or an error by the factor usefulFall.
	usefulChange, usefulFall = 1e-9, 0.9
	// A step counts as cut short below the length shortStep.
	shortStep = 0.01
	// runaway is the growth of y, without progress in θ, that shows that the linearised rows cannot be met.
	runaway = 1e4
)

func (r *run) observe(w *progress, s *stride) {
	w.idle++
	if e := r.now.error(); e < usefulFall*w.leastError {
		w.leastError, w.idle = e, 0
	}
	least := 0.0
	if r.now.passable(r.options.Tol) {
		least = 1
	}
	if value := r.at.F + r.now.penalty*r.model.Scale.F; math.Abs(value-w.value) > usefulChange*max(least, math.Abs(value)) {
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
	case theta < usefulFall*w.leastTheta:
		w.leastTheta, w.stuck, w.idle, w.multiplier = theta, 0, min(w.idle, patienceNear), max(1, y)
	case y > runaway*w.multiplier && r.now.infeasibility > nearlyFeasible:
		w.stuck = patienceShort
	case s.length < shortStep || left > 0.5*maxAbs(r.residual) && r.plan.pace == eager:
		w.stuck++
	default:
		w.stuck = max(0, w.stuck-1)
	}
}

// ending decides whether the iteration is over.
func (r *run) ending(w *progress) (outcome, error) {
	q, tol := &r.now, r.options.Tol
	exhausted := w.failed || w.idle >= patienceFar || w.idle >= patienceNear && (q.passable(tol) || q.blurred)
	if r.needsSharperDifferences(exhausted) {
		*w = newProgress()
		return going, r.sharpen()
	}
	if exhausted && q.passable(tol) && r.removeObstacle() {
		*w = newProgress()
		return going, nil
	}
	switch {
	case q.error() <= tol && r.isSettled(w), exhausted && q.passable(tol):
		return solved, nil
	case r.isDiverging(exhausted):
		return unbounded, nil
	case q.infeasibility > max(tol, looseTol) && (exhausted || w.stuck >= patienceShort || r.hasEscaped()):
		return blocked, nil
	case w.strained >= patienceStrained:
		return stiff, nil
	case exhausted:
		r.blurred = q.blurred && r.softRows > 0 && q.scaledError < nearSolution && r.stepSize() < nearSolution
		r.frozen = !r.isSecant() && !r.model.Estimates() && q.userError < 1 && q.scaledError <= tol && r.stepSize() <= tol
		return stalled, nil
	}
	return going, nil
}

// removeObstacle reports whether something other than rounding has stopped the steps, and changes it.
func (r *run) removeObstacle() bool {
	switch {
	case r.softRows > 0 && r.omegaTilde > 0: // only the subproblem is solved
		if r.options.Method != Penalty {
			copy(r.lambda, r.at.y)
		}
		r.lowerOmegaTilde(0.01)
	case r.now.scaledError > max(r.options.Tol, looseTol) && r.isSecant() && r.canDifference():
		r.differenced = true
	default:
		return false
	}
	return true
}

// needsSharperDifferences reports whether the error of the differences is about to decide how the iteration ends.
func (r *run) needsSharperDifferences(exhausted bool) bool {
	q, tol := &r.now, r.options.Tol
	if r.model.Coarse() && (exhausted || q.error() <= max(tol, sharpenAt) || r.subproblemResidual() < 10*maxAbs(r.dualError)) {
		return true
	}
	if !r.model.CanSharpen() {
		return false
	}
	uncertain := r.softRows > 0 && q.passable(tol) && q.scaledError <= tol && maxAbs(r.dualError) > 10*tol
	return q.blurred || uncertain || exhausted && q.userError > max(tol, looseTol) && q.scaledError < nearSolution
}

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
	if r.softRows == 0 && (r.now.error() <= deepest*tol || r.model.Constant) {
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
	shrinking := remainder < last/2
	if w.remainder = remainder; shrinking {
		w.idle = 0
	}
	var settled bool
	if r.softRows > 0 {
		settled = remainder <= tol || !shrinking && remainder <= nearSolution && (held <= 100*tol || r.depth <= deepest)
	} else if r.shift == 0 || math.Abs(r.at.F) >= firstShift { // otherwise the shift outweighs f, and hides the step
		settled = remainder <= 100*tol || decrease <= tol*math.Abs(r.at.F)
	}
	if !settled && r.mu <= r.leastBarrier() {
		r.depth = max(r.depth/100, deepest)
	}
	return settled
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
func (r *run) isDiverging(exhausted bool) bool {
	size := maxAbs(r.at.X)
	if size < farAway*(1+maxAbs(r.origin)) && r.at.F > -divergence {
		r.far = 0
		return false
	}
	if r.far++; r.at.F > -abyss && !exhausted && !r.hasEscaped() {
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

// hasEscaped reports whether x is so far, or has been far for so long, that it will not return.
func (r *run) hasEscaped() bool {
	return r.far >= patienceFar || r.far > 0 && maxAbs(r.at.X) >= divergence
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
