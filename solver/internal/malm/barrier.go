package malm

import (
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/vec"
)

const (
	firstBarrier = 0.1
	// barrierLag keeps μ above this share of the residual: a barrier that falls too early jams the steps.
	barrierLag = 0.02
)

// leastBarrier is small enough for complementarity to hold in the user's units and in the method's.
func (m *Method) leastBarrier() float64 {
	return 1e-3 * m.depth * m.Tol * min(1, max(m.Scale.F, math.Abs(m.At.F)))
}

// predictAndCorrect chooses μ and computes the step. The correction is dropped if it leads uphill.
func (m *Method) predictAndCorrect() error {
	step := &m.step
	if len(m.Limits) > 0 && step.Mu > m.leastBarrier() {
		clear(step.Target)
		if err := step.Solve(m.At, m.Dual.Value, math.Inf(1)); err != nil { // it only chooses μ, and is not worth refining
			return err
		}
		if !vec.AllFinite(m.System.Solution) {
			return newton.ErrSingular
		}
		m.lowerBarrier()
		if err := step.Solve(m.At, m.Dual.Value, newton.StepAccuracy); err != nil {
			return err
		}
		if _, slope := m.search.Slopes(); slope < 0 {
			return nil
		}
	}
	vec.Fill(step.Target, step.Mu)
	return step.Solve(m.At, m.Dual.Value, newton.StepAccuracy)
}

// lowerBarrier applies Mehrotra's rule to the step in hand, which must aim at gap·z = 0: μ falls as
// far as that step gets. It then aims the next solve at μ, less the step's second-order error.
func (m *Method) lowerBarrier() {
	step := &m.step
	primal, dual := m.LongestStep(m.At, step.V, 1), step.LongestDual(m.At, 1)
	var before, after float64
	for k, l := range m.Limits {
		gap, z := m.At.Gap[k], m.At.Z[k]
		before += gap * z
		after += (gap + primal*l.Sign*step.V[l.Index]) * (z + dual*step.Z[k])
	}
	ratio, residual := max(after/before, 0), m.subproblemResidual()
	wanted := ratio * ratio * ratio * before / float64(len(m.Limits))
	wanted = max(wanted, barrierLag*residual*min(1, math.Sqrt(residual)))
	step.Mu = max(min(step.Mu, wanted), m.leastBarrier())
	for k, l := range m.Limits {
		step.Target[k] = step.Mu - primal*dual*l.Sign*step.V[l.Index]*step.Z[k]
	}
}
