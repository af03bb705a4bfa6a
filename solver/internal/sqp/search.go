package sqp

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	sufficientDecrease = 1e-4
	maxTrials          = 25
	// A rejected length falls by a factor in this range, or by undefinedCut.
	deepestCut, mildestCut, undefinedCut = 0.1, 0.5, 0.3
	// invisibleChange is the relative change of P that is taken on trust.
	invisibleChange = 1e-11
	// An unshifted Newton step is tried whole up to this relative size.
	trustedSize = 100
	// After a first trial that passes, the radius is usualRadius. With the true H it grows by radiusRise, to largestRadius.
	usualRadius, radiusRise, largestRadius = 2, 4, 1e3
	// Up to this relative size, Newton's steps from a warm start may do without P.
	localSize = 0.25
)

// search leaves a complete trial point, or reports false.
func (m *Method) search() (bool, error) {
	if m.contracts() {
		if err := m.takeUnjudged(); !errors.Is(err, nlp.ErrUndefined) {
			return err == nil, err
		}
	}
	m.weigh()
	size, allowance, noise := m.size, m.allowance(), m.noise()
	invisible := noise + invisibleChange*math.Abs(m.At.F)
	if size == 0 || m.slope > invisible {
		return false, nil
	}
	if m.length = 1; m.Curvature.IsSecant() || m.Last.Shift > 0 || size > trustedSize {
		m.length = min(1, m.radius/m.reach())
	}
	if -m.slope <= invisible {
		allowance = max(allowance, invisible)
	}
	for trial, rejected := 0, 0.0; trial < maxTrials && m.length*size > vec.Epsilon; trial, allowance = trial+1, 0 {
		change, err := m.try(trial == 0, noise)
		if err == nil && change <= allowance+sufficientDecrease*m.length*m.slope {
			if err = m.improve(change, trial, rejected, noise); err == nil {
				err = m.complete(trial)
			}
			if err == nil {
				return true, nil
			}
		}
		switch rejected = m.length; {
		case errors.Is(err, nlp.ErrUndefined):
			if m.length *= undefinedCut; trial == 0 && m.landsOnBound(0) {
				m.singular++
			}
		case err != nil:
			return false, err
		default:
			if m.length *= vec.Clamp(m.parabola(change), deepestCut, mildestCut); -m.slope*m.length < noise {
				return false, nil
			}
		}
	}
	return false, nil
}

// contracts reports whether this is the local Newton method, whose steps shrink by half or more. All of them together
// then stay near, so they need no penalty function. Deuflhard calls this natural monotonicity.
func (m *Method) contracts() bool {
	return m.isLocal() && m.Last.Shift == 0 && !m.elastic && m.size > vec.Epsilon && m.size <= localSize && (m.steps == 0 || m.size <= m.stride/2)
}

// isLocal reports a warm start with exact derivatives, whose last step, if any, was whole.
func (m *Method) isLocal() bool {
	return m.Warm && !m.Estimates() && !m.Curvature.IsSecant() && (m.steps == 0 || m.length == 1)
}

func (m *Method) takeUnjudged() error {
	m.length = 1
	err := m.move(m.d, m.side)
	if err == nil {
		err = m.ObjectiveValue(m.Trial)
	}
	if err == nil {
		err = m.complete(0)
	}
	if err == nil {
		m.unjudged++
	}
	return err
}

// reach is the length of the whole step, relative to all of x.
func (m *Method) reach() float64 { return vec.MaxAbs(m.d) / m.LargestSize(m.At.X) }

// parabola returns the multiple of the present length at which a parabola with this change of P is least.
func (m *Method) parabola(change float64) float64 {
	predicted := m.slope * m.length
	if change <= predicted {
		return math.Inf(1)
	}
	return predicted / (2 * (predicted - change))
}

// improve follows a trial that has passed, and spends further values where they save steps.
func (m *Method) improve(change float64, trial int, rejected, noise float64) error {
	const clearChange, mostMending = 1e3, 0.3
	switch {
	case (trial > 1 || trial > 0 && m.kinked) && -m.slope*m.length > 10*noise:
		return m.bisect(change, rejected)
	case m.mending > mostMending || -m.slope < clearChange*noise: // P is no parabola
		return nil
	case m.Curvature.IsSecant() && m.Gradient == nil: // a gradient by differences is dear enough to be worth a close search
		return m.interpolate(change, 0.7, 1.3, trial == 0)
	case m.Last.Shift > 0:
		return m.interpolate(change, 0, 3, trial == 0)
	default:
		return nil
	}
}

// tryInstead moves the trial point to another length, if the change of P there is below the ceiling.
func (m *Method) tryInstead(length, ceiling float64) (change float64, taken bool, err error) {
	before := m.length
	m.Trial.ExchangeValues(&m.spare)
	m.length = length
	if change, err = m.try(false, 0); err == nil && change < ceiling {
		return change, true, nil
	}
	m.Trial.ExchangeValues(&m.spare)
	m.length = before
	return 0, false, phase.IgnoreUndefined(err)
}

// interpolate goes to the minimiser of the parabola while that lies outside the given multiples of the length.
func (m *Method) interpolate(change, low, high float64, mayGrow bool) (err error) {
	const rounds, largestGrowth = 3, 4
	for round, taken := 0, true; round < rounds && taken; round++ {
		factor := vec.Clamp(m.parabola(change), deepestCut, largestGrowth)
		if factor >= low && factor <= high || factor > 1 && (!mayGrow || m.crossesLimit(m.length*factor)) {
			break
		}
		change, taken, err = m.tryInstead(m.length*factor, change)
	}
	return err
}

// bisect lengthens a step along which P is still straight, towards one that was rejected. This is Goldstein's rule.
// It takes the step across a kink, where backtracking alone would jam in front of it.
func (m *Method) bisect(change, rejected float64) error {
	const rounds, straight = 8, 0.9
	for round := 0; round < rounds && change < straight*m.slope*m.length; round++ {
		middle := math.Sqrt(m.length * rejected)
		longer, taken, err := m.tryInstead(middle, sufficientDecrease*m.slope*middle)
		switch {
		case err != nil:
			return err
		case taken:
			change = longer
		default:
			rejected = middle
		}
	}
	return nil
}

// crossesLimit reports whether a step beyond the programme's would. It may slide along the bounds if it is shifted,
// or if there are no rows that this would break.
func (m *Method) crossesLimit(length float64) bool {
	if length <= 1 || m.M == 0 {
		return false
	}
	for j, x := range m.At.X {
		if x += length * m.d[j]; m.Last.Shift == 0 && (x < m.Lower[j] || x > m.Upper[j]) {
			return true
		}
	}
	for i, c := range m.At.C {
		held := m.side[m.N+i] != 0
		if held && m.At.Y[i] == 0 || !held && m.Excess(c+length*m.RowProduct(m.At, i, m.d), i) != 0 {
			return true
		}
	}
	return false
}

// complete adds the derivatives and the multipliers to the trial point.
func (m *Method) complete(trial int) error {
	const singularSlope = 100 // differences give √x a finite slope at 0, but one that is so many times the others
	m.stride = m.length * m.size
	m.chooseDifferences(trial)
	if err := m.Derivatives(m.Trial); err != nil {
		return err
	}
	if m.Estimates() && m.landsOnBound(singularSlope*max(1, vec.MaxAbs(m.At.G))) {
		return nlp.ErrUndefined
	}
	switch {
	case trial > 0:
		m.radius = min(usualRadius, 2*m.length*m.reach())
	case m.Curvature.IsSecant():
		m.radius = usualRadius
	default:
		m.radius = min(radiusRise*max(m.radius, usualRadius), largestRadius)
	}
	copy(m.programme.Centre[:m.N], m.programme.Multiplier)
	if !m.Curvature.IsSecant() && m.SoftRows == 0 {
		copy(m.Trial.Y, m.y)
	}
	for i := 0; i < m.M && m.elastic; i++ {
		if m.IsHard(i) { // those multipliers measure the clash, and would spoil H
			m.Trial.Y[i] = m.At.Y[i]
		}
	}
	m.nullSteps = 0
	return nil
}

// chooseDifferences leaves forward ones near a solution, once a step promises little more than their error could. It
// returns to them when one promises far more. A short stride may be all noise, and a warm start has no step to spare.
func (m *Method) chooseDifferences(trial int) {
	const shortStride, littleGain, clearGain = 1e-4, 3, 30
	promises := func(slopeError float64) bool { return -m.slope > slopeError*floats.Norm(m.d, 1) }
	residual, short := m.Now.Error(), m.stride < shortStride
	due := short && trial > 1 || residual <= nearSolution && (short || m.Warm)
	switch {
	case m.Coarse() && !m.kinked && (due || residual <= 10*nearSolution && !promises(littleGain*vec.MaxAbs(m.Dual.Error))):
		m.forwardError = vec.MaxAbs(m.Dual.Error)
		m.Sharpen()
	case m.forwardError > 0 && !due && !short && !m.Equilibrated && promises(clearGain*m.forwardError):
		m.Coarsen()
	}
}

// landsOnBound reports whether the trial point puts a variable on a bound, with at least this slope.
func (m *Method) landsOnBound(slope float64) bool {
	for j, x := range m.Trial.X {
		if x != m.At.X[j] && (x == m.Lower[j] || x == m.Upper[j]) && !(math.Abs(m.Trial.G[j]) < slope) {
			return true
		}
	}
	return false
}

// try evaluates the step at the present length, and returns the change of P. Where the rows' curvature would take
// much of what a whole first step gains, that is corrected to second order before f is called, unless it is within noise.
func (m *Method) try(first bool, noise float64) (float64, error) {
	const corrections, tolerated = 2, 0.3
	err := m.place(m.d, m.side)
	for k, helps := 0, first && m.length == 1 && !m.elastic; err == nil && helps && k < corrections; k++ {
		left := m.trialPenalty()
		if left <= max(0, -tolerated*m.slope) || left <= noise {
			break
		}
		helps, err = m.correct(left)
	}
	if err == nil {
		err = m.ObjectiveValue(m.Trial)
	}
	change := m.trialChange()
	if err == nil && !vec.Finite(change) {
		err = nlp.ErrUndefined
	}
	return change, err
}

// place is move for a trial that P is to judge.
func (m *Method) place(d, side []float64) error {
	err := m.move(d, side)
	m.formResiduals(m.tried, m.Trial)
	return err
}

// move evaluates the rows along d. A whole step puts the variables of the working set exactly on their bounds, and
// any step those that miss a bound by no more than its own error.
func (m *Method) move(d, side []float64) error {
	const amplification = 100 // of the derivatives' error in a step
	at, trial, whole, blur := m.At, m.Trial, m.length == 1, amplification*m.DerivativeNoise()
	floats.AddScaledTo(trial.X, at.X, m.length, d[:m.N])
	for _, j := range m.programme.Inequalities {
		if j >= m.N {
			break
		}
		switch beyond := trial.X[j] + blur*(m.length*d[j]); {
		case whole && side[j] > 0, beyond < m.Lower[j]:
			trial.X[j] = m.Lower[j]
		case whole && side[j] < 0, beyond > m.Upper[j]:
			trial.X[j] = m.Upper[j]
		}
	}
	if copy(trial.Y, m.y); m.length < 1 {
		floats.AddScaledTo(trial.Y, at.Y, m.length, floats.SubTo(m.tried, m.y, at.Y))
	}
	if err := m.Interrupt(); err != nil {
		return err
	}
	return m.RowValues(trial)
}

// correct solves the programme again, with the rows' limits moved by what their curvature has added at the trial
// point. It reports whether that has halved the penalty.
func (m *Method) correct(penalty float64) (bool, error) {
	const largestCorrection = 0.7
	q, at, move := &m.programme, m.At, m.work[0]
	floats.SubTo(move, m.Trial.X, at.X)
	for i, c := range m.Trial.C {
		k, base := m.N+i, c-m.forgiven[i]-m.RowProduct(at, i, move)
		q.Low[k], q.High[k] = m.Lower[k]-base, m.Upper[k]-base
	}
	err := q.Solve(briefBudget)
	if err != nil || floats.Distance(q.Value[:m.N], m.d, 2) > largestCorrection*floats.Norm(m.d, 2) {
		copy(q.Side, m.side)
		q.Exact = false
		return false, ignoreUnsolved(err)
	}
	if err = m.place(q.Value, q.Side); err == nil && m.trialPenalty() < penalty {
		return m.trialPenalty() < penalty/2, nil
	}
	if err = phase.IgnoreUndefined(err); err != nil {
		return false, err
	}
	return false, m.place(m.d, m.side)
}
