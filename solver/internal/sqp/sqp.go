// Package sqp is stabilised sequential quadratic programming. Each step solves MALM's subproblem, linearised and with
// its inequalities, and a line search on an exact penalty function decides how much of it to take.
package sqp

import (
	"slices"

	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/qp"
	"malm/solver/internal/vec"
)

// Method is the iteration, and what it remembers.
type Method struct {
	*phase.State
	// Kink is the function whose slope last jumped: a row, or −1 for f.
	Kink int

	programme qp.Programme
	// d and y are the step and its multipliers, and side its working set.
	d, y, side []float64
	penalty
	// spare has room for values only.
	spare nlp.Point
	work  [3][]float64
	// renewed lists the variables of the last renewal of H.
	renewed []int
	run
}

// run lasts for one call of Run.
type run struct {
	// brief gives up unless the steps converge at once.
	brief bool
	// steps counts those in the present units of the rows.
	steps int
	// lastShift is the last ξ above 0.
	lastShift float64
	// elastic says that the linearised rows clash, and blended that H is not BFGS alone.
	elastic, blended bool
	// simplified says that the programme has the matrix of the last one.
	simplified bool
	// distrust is the number of steps for which it is BFGS alone.
	distrust int
	// singular counts the steps that met a bound on which a function or its slope is undefined.
	singular int
	// toil sums the factorisations that steps have needed beyond briefBudget each.
	toil int
	// radius bounds the length of a first trial, relative to x.
	radius float64
	// size is the relative size of d. length is the share of the last step that was taken, and stride its relative size.
	size, length, stride float64
	// unjudged counts the steps that were taken without the penalty function.
	unjudged int
	// forwardError is the largest error of a slope when forward differences were last left, or 0.
	forwardError float64
	progress
	kinks
	renewal
}

// Reserve binds the method to a state, and takes its vectors from the pool.
func (m *Method) Reserve(pool *vec.Pool, state *phase.State) {
	m.State = state
	m.programme.Reserve(pool, &state.Problem, &state.Curvature, &state.System)
	pool.Take(m.N, &m.d, &m.work[0], &m.work[1], &m.work[2])
	pool.Take(m.M, &m.y, &m.weights, &m.forgiven, &m.residuals, &m.tried)
	pool.Take(m.N+m.M, &m.side)
	for k := range m.past {
		pool.Take(m.M, &m.past[k].residuals)
	}
	m.ReserveValues(pool, &m.spare)
}

// Run starts from the current x and y, and from the variables' z. A brief run returns Stalled unless it converges at once.
func (m *Method) Run(z []float64, brief bool) (phase.Reason, error) {
	m.begin(z, brief)
	for {
		if reason := m.review(); reason != phase.Going {
			return reason, nil
		}
		before := m.System.Factorizations
		reason, err := m.step()
		m.toil += max(0, m.System.Factorizations-before-briefBudget)
		if reason == phase.Stalled && err == nil {
			reason, err = m.reviewFailure()
		}
		if reason != phase.Going || err != nil {
			return reason, err
		}
	}
}

func (m *Method) begin(z []float64, brief bool) {
	m.run = run{brief: brief, radius: 1, progress: newProgress()}
	if clear(m.weights); m.EstimatesGradient() {
		m.renewed = slices.Grow(m.renewed[:0], m.N)
	}
	m.programme.Begin(m.At, z)
	m.Last = phase.Parameters{}
	m.Curvature.BeginParts()
	m.Assess()
}

// step returns Stalled if it can do nothing.
func (m *Method) step() (phase.Reason, error) {
	if m.isExhausted() {
		return phase.Stalled, nil
	}
	if m.steps >= briefSteps {
		m.Curvature.Unseed()
	}
	if err := m.solveProgramme(); err != nil {
		return phase.Stalled, ignoreUnsolved(phase.IgnoreUndefined(err))
	}
	m.adoptMultipliers()
	switch arrived := m.hasArrived(); {
	case arrived && m.doubtsDifferences():
		return phase.Going, m.sharpen()
	case arrived:
		return m.stationaryOrMinimal(), nil
	case m.renewalPays():
		return phase.Going, m.renewCurvature()
	}
	if err := m.MayStep(); err != nil {
		return phase.Going, err
	}
	scheme, noise := m.Scheme(), m.DerivativeNoise()
	moved, err := m.search()
	if err != nil {
		return phase.Going, err
	}
	if !moved {
		return m.lookAcross()
	}
	const clearStride = 1e3 // from which a change of the differences' own error does not spoil a secant
	return phase.Going, m.accept(m.Scheme() == scheme || m.stride > clearStride*noise)
}

// accept moves to the trial point.
func (m *Method) accept(learn bool) error {
	m.Advance()
	if m.Curvature.IsSecant() {
		m.observeShape()
	}
	if m.steps++; learn {
		m.Curvature.Learn(m.Trial, m.At)
	}
	if err := m.watchKinks(); err != nil {
		return err
	}
	copy(m.At.S, m.Lower[m.N:])
	for _, k := range m.programme.Inequalities {
		if i := k - m.N; i >= 0 {
			m.At.S[i] = vec.Clamp(m.At.C[i], m.Lower[k], m.Upper[k])
		}
	}
	if m.RescaleRows(m.At, m.weights) {
		m.steps, m.unjudged = 0, 0
	}
	m.Curvature.CorrectSlopes(m.At)
	m.Assess()
	m.observe()
	m.observeLevel()
	return m.Record(m.length)
}

// adoptMultipliers gives the current point the programme's multipliers, if they suit it better. That can save the last step.
func (m *Method) adoptMultipliers() {
	const shortStep = 1e-5
	if m.M == 0 || m.elastic || m.size > shortStep || m.isLocal() && m.Now.Infeasibility > m.Tol {
		return
	}
	before := m.Now.Error()
	m.At.Y, m.y = m.y, m.At.Y
	if m.Assess(); m.Now.Error() <= before {
		copy(m.y, m.At.Y)
		return
	}
	m.At.Y, m.y = m.y, m.At.Y
	m.Assess()
}
