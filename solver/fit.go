package solver

import (
	"errors"
	"math"
)

// A fit minimises Φ = Σ e²/(2δ), where e is each row's excess over its limits, by the method of
// Levenberg and Marquardt with Moré's scaling. It solves problems whose f is constant, and it restores
// the hard rows of others. A step is the Newton step with λ = y = −e/δ and the shift ξ·D²:
//
//	⎡ H + ξD² + Σ   Jᵀ ⎤ ⎡  dx ⎤   ⎡ Jᵀy ⎤
//	⎣      J        −δ ⎦ ⎣ −dy ⎦ = ⎣  0  ⎦
//
// D holds the weighted column norms of J, which may fall only slowly, and ξ keeps ‖D·dx‖ within a radius. H is 0
// unless the rows' curvature predicted the last step better. Σ is Coleman and Li's |∇Φ|/gap, for the
// bound that the gradient pushes each variable towards.
type fitting struct {
	// columns is D².
	columns []float64
	// value is Φ, and noise is its rounding error.
	value, noise float64
	radius       float64
	// damping is ξ, and leastDamping is what is tried first: it only keeps the system regular.
	damping, leastDamping float64
	// curved says that H is in use.
	curved bool
}

// aim says which rows a fit weighs, and in which units.
type aim int

const (
	// softAim is the problem's own penalty, with any hard rows as stiff soft ones.
	softAim aim = iota
	// scaledAim and userAim are the hard rows' squared violation, in the method's units and the user's.
	scaledAim
	userAim
)

// fitEnd is how a fit ended.
type fitEnd int

const (
	// reached means that the caller's test was met.
	reached fitEnd = iota
	// minimal means that Φ is stationary.
	minimal
	// crawling means that Φ no longer falls by a useful amount.
	crawling
)

const (
	firstDamping = 1e-12
	// ignoredRow is a δ that takes a row out of the fit.
	ignoredRow = 1e100
	// hardWeight is how much more a hard row weighs than any soft one, in the fit that precedes the iteration.
	hardWeight = 1e4
	// leastGain is the share of the predicted decrease that a step must achieve.
	leastGain = 1e-4
	// Below poorGain the radius shrinks, and above goodGain it grows.
	poorGain, goodGain = 0.25, 0.75
	// radiusBand is the factor by which a step may miss the radius.
	radiusBand = 1.3
	// A fit crawls if crawlSteps steps lower Φ by less than the share crawlGain.
	crawlGain, crawlSteps = 1e-3, 200
	// maxHoldRounds bounds how often a step is recomputed for the limits that it would cross.
	maxHoldRounds = 3
)

// fit steps from the current point until enough says so, or Φ stops falling.
func (r *run) fit(aim aim, enough func() bool) (fitEnd, error) {
	f := &r.fitting
	r.beginFit(aim)
	remainder, first, mark, slow := math.Inf(1), f.value, f.value, 0
	for !enough() {
		if f.value == 0 || f.value <= epsilon*epsilon*first && r.now.userError <= r.options.Tol/1e4 {
			return minimal, nil
		}
		if err := r.mayStep(); err != nil {
			return crawling, err
		}
		moved, err := r.fitStep(&remainder)
		if err == nil && !moved && r.model.Coarse() {
			err, moved, remainder = r.sharpen(), true, math.Inf(1)
			r.beginFit(aim)
		}
		if err == nil && !moved {
			moved, err = r.leaveFitSaddle()
			remainder = math.Inf(1)
		}
		if err != nil || !moved {
			return minimal, err
		}
		gain, patience := crawlGain, crawlSteps
		if aim != softAim && r.now.infeasibility <= looseTol {
			gain, patience = 0.5, patienceNear
		}
		if slow++; f.value < (1-gain)*mark {
			mark, slow = f.value, 0
		} else if slow > patience {
			return crawling, nil
		}
	}
	return reached, nil
}

func (r *run) beginFit(aim aim) {
	stiffest := math.Inf(1)
	for _, omega := range r.omega {
		if omega > 0 {
			stiffest = smaller(stiffest, omega)
		}
	}
	for i, scale := range r.model.Scale.Row {
		switch {
		case aim == softAim && r.isHard(i):
			r.delta[i] = stiffest / hardWeight
		case aim == softAim:
			r.delta[i] = r.omega[i]
		case !r.isHard(i):
			r.delta[i] = ignoredRow
		case aim == userAim:
			r.delta[i] = scale * scale
		default:
			r.delta[i] = 1
		}
	}
	f := &r.fitting
	clear(f.columns)
	*f = fitting{columns: f.columns, leastDamping: firstDamping}
	r.fitAim, r.omegaTilde = aim, 0
	r.forgetCurvature()
	r.measureFit()
	if f.radius = max(r.fitNorm(r.at.X), math.Sqrt(f.value)); r.plan.cautious {
		f.radius /= 10
	}
}

// measureFit assesses the current point and linearises Φ there. λ holds the fit's y.
func (r *run) measureFit() {
	f, p, columns := &r.fitting, r.at, r.primalDiagonal
	f.value, f.noise = 0, 0
	clear(columns)
	for i, delta := range r.delta {
		excess := r.excess(p.C[i], i)
		r.dualDiagonal[i], r.lambda[i] = ignoredRow, 0
		if delta == ignoredRow || excess == 0 && r.hasSlack(i) {
			continue
		}
		r.dualDiagonal[i], r.lambda[i] = delta, -excess/delta
		size, weight := math.Abs(p.C[i]), 1/delta
		values := p.J[r.jacobian.Start[i]:r.jacobian.Start[i+1]]
		for k, j := range r.jacobian.Line(i) {
			columns[j] += values[k] * values[k] * weight
			size += math.Abs(values[k] * p.X[j])
		}
		f.value += excess * excess * weight / 2
		f.noise += epsilon * size * (math.Abs(excess) + epsilon*size) * weight
	}
	r.updateColumns(columns)
	if clear(p.y); r.fitAim == softAim {
		copy(p.y, r.lambda)
	}
	if r.assess(); r.fitAim != softAim {
		r.formDual(0, r.lambda)
	}
	for j, slope := range r.dual {
		r.stiffness[j] = math.Abs(slope) / (r.room(j, p.X[j], slope) + 0x1p-300)
	}
}

// updateColumns takes new column norms into D². One that happens to be tiny would invite long steps in its
// variable, and the radius would then shrink until the others stand still.
func (r *run) updateColumns(columns []float64) {
	f, least := &r.fitting, 0.0
	if r.plan.cautious {
		least = maxAbs(columns)
	} else if r.fitAim != softAim {
		least = maxAbs(columns) / 100
	}
	for j, column := range columns {
		reach := 100 * (1 + math.Abs(r.at.X[j])) // the move that a radius of √Φ may allow
		f.columns[j] = max(f.columns[j]/2, column, least, f.value/(reach*reach))
	}
}

// column is D² for one variable. One that no row has depended on yet is given unit scale.
func (f *fitting) column(j int) float64 {
	if f.columns[j] > 0 {
		return f.columns[j]
	}
	return 1
}

// fitNorm is ‖D·dx‖.
func (r *run) fitNorm(dx []float64) (norm float64) {
	for j := range r.n {
		norm += r.fitting.column(j) * dx[j] * dx[j]
	}
	return math.Sqrt(norm)
}

// fitStep shrinks the radius until a step lowers Φ, and takes it. It reports false at a stationary
// point. remainder carries the predicted decrease between steps that rounding hides.
func (r *run) fitStep(remainder *float64) (bool, error) {
	f := &r.fitting
	for f.radius > 0 {
		if err := r.dampedStep(); errors.Is(err, errSingular) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		promised, length := r.promisedDecrease(), r.fitNorm(r.move.v)
		free := f.damping <= f.leastDamping
		hidden := math.Abs(promised) <= 10*f.noise
		if r.fitStepIsNegligible(free) || hidden && !(free && math.Abs(promised) < usefulFall*(*remainder)) {
			return false, nil
		}
		gain, err := r.tryFitStep(promised, hidden)
		if err != nil && !errors.Is(err, ErrUndefined) {
			return false, err
		}
		switch {
		case gain < poorGain:
			f.radius = min(f.radius, math.MaxFloat64, max(length, 0.1*r.fitNorm(r.step.v))) * clamp(0.5/(1-gain/2), 0.1, 0.5)
		case gain > goodGain || free:
			f.radius = 2 * length
		}
		if gain < leastGain {
			continue
		}
		if hidden {
			*remainder = math.Abs(promised)
		}
		if free && gain > goodGain && f.damping*length*length > 1e-3*promised {
			f.leastDamping = max(f.leastDamping/1e3, 1e-40)
		}
		return true, r.finishFitStep(gain * promised)
	}
	return false, nil
}

func (r *run) fitStepIsNegligible(free bool) bool {
	resolution := 4 * epsilon
	if free && r.fitAim == softAim && r.now.userError <= r.options.Tol {
		resolution = r.options.Tol / 10
	}
	for j, x := range r.at.X {
		if math.Abs(r.move.v[j]) > resolution*math.Abs(x) && r.fitting.column(j)*r.move.v[j]*r.move.v[j] > 16*epsilon*epsilon*r.fitting.value {
			return false
		}
	}
	return true
}

// finishFitStep moves to the trial point. After a small decrease it asks which model would have
// predicted it better, as Dennis, Gay and Welsch do: Gauss–Newton is slow when residuals stay large.
func (r *run) finishFitStep(decrease float64) error {
	f := &r.fitting
	slow, visible := decrease < f.value/5, decrease > 100*f.noise
	r.advance()
	r.measureFit()
	if err := r.record(1); err != nil {
		return err
	}
	if !slow {
		f.curved = false
		return nil
	}
	if known, err := r.trueHessian(0, r.lambda); err != nil || !known {
		f.curved = false
		return err
	}
	if f.curved = true; visible {
		miss := r.linearDecrease(r.trial, r.move.v) - decrease
		f.curved = math.Abs(miss-r.hessianProduct(r.move.v)/2) < math.Abs(miss)/2
	}
	return nil
}
