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
// D holds the largest weighted column norms of J so far, and ξ keeps ‖D·dx‖ within a radius. H is 0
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

var (
	firstRadius  = 1.0
	firstDamping = 1e-12
	// ignoredRow is a δ that takes a row out of the fit.
	ignoredRow = 1e100
	// hardWeight is how much more a hard row weighs than any soft one, in the fit that precedes the iteration.
	hardWeight = 1e4
	// leastGain is the share of the predicted decrease that a step must achieve.
	leastGain = 1e-4
	// Below poorGain the radius shrinks, and above goodGain it grows.
	poorGain, goodGain = 0.25, 0.75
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
		gain, patience := tune.crawlGain, int(tune.crawlSteps)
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
	if f.radius = firstRadius * r.fitNorm(r.at.X); aim != softAim && r.hasObjective {
		f.radius = tune.restoreRadius * r.fitNorm(r.at.X)
	}
	if f.radius = max(f.radius, math.Sqrt(f.value)); r.plan.cautious {
		f.radius *= tune.cautiousRadius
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
	if r.plan.cautious { // columns that happen to be small invite long steps
		fill(columns, maxAbs(columns))
	}
	for j, column := range columns {
		f.columns[j] = larger(f.columns[j]*tune.forget, column)
	}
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
		hidden := math.Abs(promised) <= tune.fitNoise*f.noise
		if r.fitStepIsNegligible(free) || hidden && !(free && math.Abs(promised) < *remainder*tune.fitRate) {
			return false, nil
		}
		gain, err := r.tryFitStep(promised, hidden)
		if err != nil && !errors.Is(err, ErrUndefined) {
			return false, err
		}
		switch {
		case gain < poorGain:
			f.radius = min(f.radius, max(length, 0.1*r.fitNorm(r.step.v))) * clamp(0.5/(1-gain/2), 0.1, 0.5)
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
		if math.Abs(r.move.v[j]) > resolution*math.Abs(x) && r.fitting.column(j)*r.move.v[j]*r.move.v[j] > tune.fitTiny*r.fitting.value {
			return false
		}
	}
	return true
}

// dampedStep finds a step that fits the radius, by Newton's method on 1/‖D·dx‖ as a function of ξ.
// move receives it, cut back to the bounds.
func (r *run) dampedStep() error {
	f := &r.fitting
	low, high := 0.0, math.Inf(1)
	if f.damping *= tune.dampingCarry; f.damping < f.leastDamping {
		f.damping = f.leastDamping
	}
	for attempt := 0; f.damping < largestShift && attempt < 60; attempt++ {
		length, rate, err := r.solveDamped()
		switch {
		case errors.Is(err, errSingular) && f.curved:
			f.curved = false
			continue
		case errors.Is(err, errSingular):
			if low, f.damping = f.damping, 100*f.damping; !f.curved {
				f.leastDamping = f.damping
			}
			continue
		case err != nil:
			return err
		}
		short := length < f.radius/tune.radiusBand && f.damping > f.leastDamping && attempt < 6
		if length <= tune.radiusBand*f.radius && !short {
			r.cutToBounds()
			return nil
		}
		if short {
			high = f.damping
		} else {
			low = f.damping
		}
		if f.damping += rate * (length/f.radius - 1); low > 0 && !(f.damping > low && f.damping < high) {
			f.damping = min(math.Sqrt(low*high), 100*low)
		}
		f.damping = larger(f.damping, f.leastDamping)
	}
	return errSingular
}

// solveDamped computes the step for the present ξ. It returns ‖D·dx‖ and, if that misses the radius,
// the rise in ξ that would halve it.
func (r *run) solveDamped() (length, rate float64, err error) {
	f := &r.fitting
	if !f.curved {
		clear(r.hessianValues)
	}
	clear(r.rhs)
	for j := range r.n {
		r.primalDiagonal[j] = f.damping*f.column(j) + r.stiffness[j]
		r.rhs[j] = -r.dual[j]
	}
	for i, y := range r.lambda {
		if r.dualDiagonal[i] = r.delta[i]; y == 0 && r.hasSlack(i) {
			r.dualDiagonal[i] = ignoredRow
		}
	}
	for round := 0; round == 0 || round <= int(tune.fitRounds) && len(r.limits) > 0 && r.holdAtLimits(); round++ {
		if err = r.poll(); err == nil {
			err = r.factorize()
		}
		if err == nil {
			err = r.solveSystem(stepAccuracy)
		}
		if err != nil {
			return 0, 0, err
		}
	}
	r.shift = f.damping
	copy(r.step.v, r.solution[:r.n])
	for i := range r.m {
		r.step.y[i] = -r.solution[r.n+i]
	}
	length = r.fitNorm(r.step.v)
	if length <= tune.radiusBand*f.radius && (f.damping <= f.leastDamping || length >= f.radius/tune.radiusBand) || length == 0 {
		return length, 0, nil
	}
	clear(r.rhs)
	for j := range r.n {
		r.rhs[j] = f.column(j) * r.step.v[j] / length
	}
	if err = r.solveSystem(roughAccuracy); err != nil {
		return 0, 0, err
	}
	for j := range r.n {
		rate += r.rhs[j] * r.solution[j]
	}
	return length, 1 / rate, nil
}

// holdAtLimits changes the system so that it sees the limits that solution would cross, and reports
// whether there were any. Such a row joins the fit, and such a variable is tied to a point near its bound.
func (r *run) holdAtLimits() (found bool) {
	const tie = 1e8
	share := r.fitShare()
	for j, x := range r.at.X {
		dx, stiffness := r.solution[j], tie*r.fitting.column(j)
		if held := clamp(dx, share*(r.lower[j]-x), share*(r.upper[j]-x)); held != dx && r.primalDiagonal[j] < stiffness {
			r.primalDiagonal[j] += stiffness
			r.rhs[j] += stiffness * held
			found = true
		}
	}
	for i, delta := range r.delta {
		if r.dualDiagonal[i] == delta {
			continue
		}
		moved := r.rowProduct(r.at.J, i, r.solution)
		if excess := r.excess(r.at.C[i]+moved, i); excess != 0 {
			r.dualDiagonal[i], r.rhs[r.n+i], found = delta, moved-excess, true
		}
	}
	return found
}

// fitShare is the share of the gap to a bound that a step may use.
func (r *run) fitShare() float64 {
	if r.hasObjective {
		return tune.restoreShare
	}
	return 1 - clamp(r.now.error(), 1e-8, 1-boundaryFraction)
}

func (r *run) cutToBounds() {
	share := r.fitShare()
	for j, x := range r.at.X {
		r.move.v[j] = clamp(r.step.v[j], share*(r.lower[j]-x), share*(r.upper[j]-x))
	}
}

// promisedDecrease is the fall in Φ that the model predicts for move.
func (r *run) promisedDecrease() float64 {
	decrease := r.linearDecrease(r.at, r.move.v)
	if r.fitting.curved {
		decrease -= r.hessianProduct(r.move.v) / 2
	}
	return decrease
}

// linearDecrease is the fall in Φ from p along dx if the rows were linear.
func (r *run) linearDecrease(p *point, dx []float64) (decrease float64) {
	for i, delta := range r.delta {
		if delta == ignoredRow {
			continue
		}
		before, moved := r.excess(p.C[i], i), r.rowProduct(p.J, i, dx)
		if r.hasSlack(i) {
			moved = r.excess(p.C[i]+moved, i) - before
		}
		decrease -= moved * (before + moved/2) / delta
	}
	return decrease
}

// actualDecrease evaluates the trial point at move.
func (r *run) actualDecrease() (decrease float64, err error) {
	p, q := r.at, r.trial
	for j, x := range p.X {
		if q.X[j] = clamp(x+r.move.v[j], r.lower[j], r.upper[j]); !finite(q.X[j]) {
			return 0, ErrUndefined
		}
	}
	if err := r.model.RowValues(&q.Point); err != nil {
		return 0, err
	}
	for i, delta := range r.delta {
		if before, after := r.excess(p.C[i], i), r.excess(q.C[i], i); delta != ignoredRow {
			decrease += (before - after) * (before + after) / (2 * delta)
		}
	}
	return decrease, nil
}

// tryFitStep returns the actual decrease as a share of the promised one. If that is enough, the trial
// point is complete.
func (r *run) tryFitStep(promised float64, hidden bool) (gain float64, err error) {
	const hopeless = -10
	if promised <= 0 && !hidden {
		return 0, nil
	}
	decrease, err := r.actualDecrease()
	if err == nil && !hidden && decrease < goodGain*promised {
		decrease, err = r.correctFitStep(decrease)
	}
	if gain = larger(hopeless, decrease/promised); hidden && decrease > -tune.fitRise*r.fitting.noise {
		gain = 1
	} else if hidden || math.IsNaN(gain) {
		gain = hopeless
	}
	if err == nil && gain >= leastGain {
		if err = r.completeTrial(); err == nil && r.losesVariable() {
			gain = 0
		}
	}
	if err != nil {
		return hopeless, err
	}
	return gain, nil
}

// losesVariable reports whether a long move has carried a variable onto a plateau, such as the tail of
// an exponential, from which no gradient would bring it back.
func (r *run) losesVariable() bool {
	const long, lost = 3, 1e-6
	far := func(j int) bool { return math.Abs(r.move.v[j]) > long*math.Abs(r.at.X[j]) }
	before, after, found := r.scratch, r.spare.X, false
	for j := range r.n {
		before[j], found = 0, found || far(j)
	}
	if !found || r.fitAim != softAim {
		return false
	}
	clear(after)
	for k, j := range r.jacobian.Index {
		before[j], after[j] = larger(before[j], math.Abs(r.at.J[k])), larger(after[j], math.Abs(r.trial.J[k]))
	}
	for j := range r.n {
		if far(j) && r.at.X[j] != 0 && after[j] < lost*before[j] {
			return true
		}
	}
	return false
}

func (r *run) completeTrial() error {
	if err := r.model.ObjectiveValue(&r.trial.Point); err != nil {
		return err
	}
	return r.model.Derivatives(&r.trial.Point)
}

// correctFitStep bends move by a second-order correction, which lets it follow a curved valley.
func (r *run) correctFitStep(decrease float64) (float64, error) {
	clear(r.rhs[:r.n])
	for i := range r.m {
		r.rhs[r.n+i] = r.at.C[i] + r.rowProduct(r.at.J, i, r.step.v) - r.trial.C[i]
	}
	if err := r.solveSystem(roughAccuracy); errors.Is(err, errSingular) {
		return decrease, nil
	} else if err != nil {
		return 0, err
	}
	if r.fitting.curved || !(r.fitNorm(r.solution) <= r.fitNorm(r.step.v)) {
		return decrease, nil
	}
	for j := range r.n {
		r.step.v[j] += r.solution[j]
	}
	r.cutToBounds()
	return r.actualDecrease()
}

// finishFitStep moves to the trial point. After a small decrease it asks which model would have
// predicted it better, as Dennis, Gay and Welsch do: Gauss–Newton is slow when residuals stay large.
func (r *run) finishFitStep(decrease float64) error {
	f := &r.fitting
	slow, visible := decrease < tune.slowFit*f.value, decrease > 100*f.noise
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
		f.curved = math.Abs(miss-r.hessianProduct(r.move.v)/2) < tune.curvedEdge*math.Abs(miss)
	}
	return nil
}
