package solver

import (
	"errors"
	"math"

	"malm/solver/internal/kkt"
)

// The Newton system. With δ = ω + ω̃, Σ = z/gap summed over each unknown's limits, and t the
// wanted gap·z, the conditions of the subproblem and their linearisation are
//
//	ρx = ∇f − Jᵀy − Σ sign·t/gap      (H + Σx + ξI)·dx − Jᵀdy = −ρx
//	ρs = y − Σ sign·t/gap                        Σs·ds + dy   = −ρs
//	r  = c − s + ωy + ω̃(y − λ)               J·dx − ds + δ·dy = −r
//
// Eliminating ds leaves a system of order n + m, in which the shift ξ gives the inertia (n, m, 0):
//
//	⎡ H + Σx + ξI      Jᵀ      ⎤ ⎡  dx ⎤   ⎡ −ρx         ⎤
//	⎣      J       −δ − 1/Σs   ⎦ ⎣ −dy ⎦ = ⎣ −r − ρs/Σs  ⎦
type newton struct {
	hessianValues                []float64
	primalDiagonal, dualDiagonal []float64
	// stiffness is Σ, residual is r and target is t.
	stiffness, delta, residual, target []float64
	rhs, solution                      []float64
	// step is the Newton step, and move is the part of it that is being tried, with its corrections.
	step, move       direction
	shift, lastShift float64
	// indefinite says that a shift above 0 has just failed, so that trying none would be a waste.
	indefinite bool
	// overshot says that the last step was far too long for the rows. Its system was then nearly singular,
	// as when y is 0 on a curved row, and the next one is shifted whatever its inertia.
	overshot bool
	// factored says that the factorisation in hand is that of the last step.
	factored bool
}

// errSingular reports that the factorisation in hand gives no usable step.
var errSingular = errors.New("the Newton system is singular")

const (
	// The rule for the shift is Wächter and Biegler's, with finer steps, because a shift that is too large costs steps.
	firstShift, leastShift, largestShift = 1e-4, 1e-24, 1e40
	shiftFall, firstShiftRise, shiftRise = 5, 10, 4
	// Backward errors: what a step is refined to, what serves for an estimate, and what is useless.
	stepAccuracy, roughAccuracy, worstAccuracy = 1e-10, 1e-6, 1e-4
)

// absurdStep is the relative length at which a step shows that the system is singular after all.
const absurdStep = 1e14

// leastStiffness stands in for the 0 of a row that has no limits.
const leastStiffness = 1e-40

// linearise fills everything in the system but H and the shift.
func (r *run) linearise() {
	p := r.at
	clear(r.stiffness)
	for k, l := range r.limits {
		r.stiffness[l.index] += p.z[k] / p.gap[k]
	}
	for i, omega := range r.omega {
		r.delta[i] = omega + r.omegaTildeOf(i)
		r.residual[i] = r.rowResidual(p, i)
		r.dualDiagonal[i] = r.delta[i]
		if r.hasSlack(i) {
			r.stiffness[r.n+i] += leastStiffness
			r.dualDiagonal[i] += 1 / r.stiffness[r.n+i]
		}
	}
}

// rowResidual is r at p.
func (r *run) rowResidual(p *point, i int) float64 {
	return r.rowError(p, i) + r.omegaTildeOf(i)*(p.y[i]-r.lambda[i])
}

// rowError is the row's residual in the problem itself, where ω̃ = 0.
func (r *run) rowError(p *point, i int) float64 { return p.C[i] - p.s[i] + r.omega[i]*p.y[i] }

// factorize takes primalDiagonal and dualDiagonal as they are, and returns errSingular on a wrong inertia.
func (r *run) factorize() error {
	for _, j := range r.model.Fixed {
		r.primalDiagonal[j] = 1
	}
	r.result.Factorizations++
	if r.lowRank != nil {
		r.lowRank.ready = false
	}
	ok, err := r.system.Factorize(r.hessianValues, r.at.J, r.primalDiagonal, r.dualDiagonal)
	if err == nil && !ok {
		return errSingular
	}
	return err
}

// solveSystem fills solution from rhs.
func (r *run) solveSystem(accuracy float64) error {
	reached, err := r.system.Solve(r.solution, r.rhs, accuracy)
	if errors.Is(err, kkt.ErrInertia) || err == nil && !(reached <= worstAccuracy) {
		return errSingular
	}
	if err == nil {
		r.applyLowRank()
	}
	return err
}

// shiftedStep computes the Newton step with the smallest shift that it finds to work.
func (r *run) shiftedStep() error {
	if r.lastShift > 0 {
		r.catchUpMultipliers()
	}
	r.linearise()
	if r.shift = 0; r.overshot {
		r.shift = 1
	} else if r.indefinite {
		r.raiseShift()
	}
	for r.indefinite = false; r.shift < largestShift; r.raiseShift() {
		for j := range r.n {
			r.primalDiagonal[j] = r.stiffness[j] + r.shift + r.lowRankDiagonal()
		}
		err := r.factorize()
		if err == nil {
			err = r.prepareLowRank()
		}
		if err == nil {
			err = r.predictAndCorrect()
		}
		if err == nil && r.stepSize() > absurdStep {
			err = errSingular
		}
		if err == nil && r.shift > 0 {
			r.lastShift = r.shift
		}
		if !errors.Is(err, errSingular) {
			return err
		}
		r.indefinite = r.shift > 0
		if r.unestimated && r.m > 0 {
			return errSingular
		}
		if err = r.poll(); err != nil {
			return err
		}
	}
	return errSingular
}

// hasOvershot reports whether the search kept little of an unshifted Newton step, far from the rows.
func (r *run) hasOvershot(s *stride) bool {
	const little = 0.3
	if r.shift > 0 || r.isSecant() || s.length >= little*s.longest {
		return false
	}
	return r.now.infeasibility > nearlyFeasible || r.now.rowError > nearlyFeasible && !r.model.Constant && r.plan.pace == eager
}

func (r *run) raiseShift() {
	switch {
	case r.shift == 0 && r.lastShift == 0:
		r.shift = firstShift
	case r.shift == 0:
		r.shift = max(leastShift, r.lastShift/shiftFall)
	case r.lastShift == 0:
		r.shift *= firstShiftRise
	default:
		r.shift *= shiftRise
	}
}

// predictAndCorrect chooses μ and computes the step. The correction is dropped if it leads uphill.
func (r *run) predictAndCorrect() error {
	if len(r.limits) > 0 && r.mu > r.leastBarrier() {
		r.aimAt(0)
		if err := r.solveStep(math.Inf(1)); err != nil { // it only chooses μ, and is not worth refining
			return err
		}
		if !allFinite(r.solution) {
			return errSingular
		}
		r.lowerBarrier()
		if err := r.solveStep(stepAccuracy); err != nil {
			return err
		}
		if _, slope := r.slopes(); slope < 0 {
			return nil
		}
	}
	r.aimAt(r.mu)
	return r.solveStep(stepAccuracy)
}

// solveStep fills step from the factorisation in hand.
func (r *run) solveStep(accuracy float64) error {
	p, gradient := r.at, r.scratch
	copy(gradient, r.dual)
	copy(gradient[r.n:], p.y)
	for k, l := range r.limits {
		gradient[l.index] -= l.sign * (r.target[k]/p.gap[k] - r.mu*float64(l.drag))
	}
	for j := range r.n {
		r.rhs[j] = -gradient[j]
	}
	for i, residual := range r.residual {
		if r.rhs[r.n+i] = -residual; r.hasSlack(i) {
			r.rhs[r.n+i] -= gradient[r.n+i] / r.stiffness[r.n+i]
		}
	}
	if err := r.solveSystem(accuracy); err != nil {
		return err
	}
	copy(r.step.v, r.solution[:r.n])
	for i, residual := range r.residual {
		r.step.y[i] = -r.solution[r.n+i]
		r.step.v[r.n+i] = r.slackStep(i, gradient[r.n+i], residual)
	}
	for k, l := range r.limits {
		r.step.z[k] = (r.target[k]-p.z[k]*l.sign*r.step.v[l.index])/p.gap[k] - p.z[k]
	}
	return nil
}

// slackStep recovers ds from solution, by whichever of its two equations does not divide by a small number.
func (r *run) slackStep(i int, gradient, residual float64) float64 {
	if !r.hasSlack(i) {
		return 0
	}
	dy := -r.solution[r.n+i]
	if stiffness := r.stiffness[r.n+i]; stiffness >= 1 {
		return -(gradient + dy) / stiffness
	}
	return r.rowProduct(r.at.J, i, r.solution) + r.delta[i]*dy + residual
}

// subproblemResidual is the largest residual of stationarity and of the rows.
func (r *run) subproblemResidual() float64 {
	rows := 0.0
	for i := range r.m {
		rows = larger(rows, math.Abs(r.rowResidual(r.at, i)))
	}
	return max(rows, r.stationarityResidual())
}

// stationarityResidual is measured against the multipliers, since large ones make it large at any
// distance from a solution.
func (r *run) stationarityResidual() float64 {
	p, gradient := r.at, r.scratch
	copy(gradient, r.dual)
	multipliers := 0.0
	for i, y := range p.y {
		if gradient[r.n+i] = 0; r.hasSlack(i) {
			gradient[r.n+i] = y
		}
		multipliers += math.Abs(y)
	}
	for k, l := range r.limits {
		gradient[l.index] -= l.sign * p.z[k]
		multipliers += p.z[k]
	}
	for j := range r.n {
		gradient[j] = larger(0, math.Abs(gradient[j])-r.dualError[j]-roundingAllowance*r.dualSize[j])
	}
	const usualMultiplier = 100
	return maxAbs(gradient) / max(1, multipliers/float64(usualMultiplier*(1+r.m+len(r.limits))))
}
