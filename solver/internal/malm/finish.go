package malm

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/newton"
	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	// From this error, and with a step of this relative size, the last factorisation may serve once more.
	earlyError, earlyStep = 1e-5, 1e-4
	// A limit is active if the step without the barrier uses the share activeShare of its gap.
	activeShare = 0.9
	// keptShare of a gap is left where the functions may be singular on the limit.
	keptShare = 1e-3
	// singularSlope is a change of a slope, next to a bound, that no smooth function shows over so short a step.
	singularSlope = 1e-3
	// deepestSingular is how far the barrier falls for the sake of such a variable.
	deepestSingular = 1e-16
)

// isExact reports whether the residuals alone show that x is where it will stay.
func (m *Method) isExact() bool {
	return m.SoftRows == 0 && (m.Now.Error() <= deepest*m.Tol || m.Constant && m.Now.Error() <= m.Tol)
}

// finish completes a step that has come close to a solution, and returns the reason to stop, or Going. A small
// residual does not imply a small error when ω is tiny, or x is close to a bound. So the last factorisation gives the
// rest of the way, without the barrier. If that is short it is taken, and otherwise the barrier may go lower.
func (m *Method) finish() (phase.Reason, error) {
	residual := m.Now.Error()
	early := residual > m.Tol
	if early && !m.mayFinishEarly() || m.SoftRows > 0 && m.step.OmegaTilde > 0 || m.needsSharperDifferences(false) {
		return phase.Going, nil
	}
	if len(m.Limits) == 0 && m.isExact() {
		return m.stationaryOrMinimal()
	}
	if err := m.solveRemainder(); err != nil {
		return phase.Going, newton.IgnoreSingular(err)
	}
	if early && m.stepSize() > earlyStep {
		return phase.Going, nil
	}
	if !early && !m.isExact() && !m.remainderIsShort() {
		m.deepen(deepest)
		return phase.Going, nil
	}
	reason, err := m.stationaryOrMinimal()
	if err != nil || len(m.Limits) == 0 && !early {
		return reason, err
	}
	fallback := reason
	if m.factored = false; early {
		fallback = phase.Going
	}
	if err := m.placeOnLimits(); err != nil {
		return fallback, phase.IgnoreUndefined(err)
	}
	if m.barrierHoldsVariable() && m.depth > deepestSingular {
		m.deepen(deepestSingular)
		m.progress = newProgress()
		return phase.Going, nil
	}
	m.Advance()
	m.FormDual(&m.Dual, m.At, 1, m.At.Y)
	if q := optimality.Measure(&m.Problem, m.At, &m.Dual, m.Tol); !(q.Error() <= m.Tol) || early && !(q.Error()*m.stepSize() <= m.Tol*residual) {
		m.Advance()
		reason = fallback
	}
	m.Assess()
	return reason, nil
}

// mayFinishEarly reports whether Newton's method is converging quadratically, and another evaluation is cheap.
func (m *Method) mayFinishEarly() bool {
	return m.Now.Error() <= earlyError && m.Setting == Newton && m.SoftRows == 0 && m.step.Shift == 0 &&
		!m.Estimates() && !m.Curvature.IsSecant()
}

func (m *Method) deepen(least float64) {
	if m.step.Mu <= m.leastBarrier() || least < deepest {
		m.depth = min(m.depth, max(m.depth/100, least))
	}
}

// solveRemainder fills the step towards gap·z = 0. The factorisation has the gaps of the last point.
func (m *Method) solveRemainder() error {
	step, at := &m.step, m.At
	for i := range m.M {
		step.Residual[i] = step.RowResidual(&m.Problem, at, i)
	}
	for k, gap := range at.Gap {
		step.Target[k] = gap * at.Z[k] * (1 - gap/m.Trial.Gap[k])
	}
	return step.Solve(at, m.Dual.Value, newton.RoughAccuracy)
}

// remainderIsShort also counts a shrinking remainder as progress.
func (m *Method) remainderIsShort() bool {
	remainder, at := m.stepSize(), m.At
	shrinking := remainder < m.progress.remainder/2
	m.progress.remainder = remainder
	if shrinking {
		m.progress.idle = 0
	}
	switch {
	case m.SoftRows > 0:
		return remainder <= m.Tol || !shrinking && remainder <= nearSolution && (len(m.Limits) == 0 || remainder <= 100*m.Tol || m.depth <= deepest)
	case m.step.Shift > 0 && math.Abs(at.F) < 1e-4: // the shift outweighs f, and hides the step
		return false
	default:
		decrease := floats.Dot(at.Gap, at.Z) + math.Abs(floats.Dot(at.G, m.step.V[:m.N]))
		return remainder <= m.Tol || remainder <= 100*m.Tol && !m.Equilibrated || decrease <= m.Tol*math.Abs(at.F)
	}
}

// placeOnLimits evaluates the end of the step in the trial point, which must still be the last point. An active
// variable goes exactly on its bound if the last step has shown that its slope is smooth there.
func (m *Method) placeOnLimits() error {
	at, trial := m.At, m.Trial
	floats.AddTo(trial.V, at.V, m.step.V)
	floats.AddTo(trial.Y, at.Y, m.step.Y)
	for k, l := range m.Limits {
		j, gap := int(l.Index), at.Gap[k]
		left := l.Sign * (trial.V[j] - l.Value)
		switch {
		case j >= m.N:
			if left > (1-activeShare)*gap && l.Sign*trial.Y[j-m.N] < 0 && !vec.Finite(m.Upper[j]-m.Lower[j]) {
				trial.Y[j-m.N] = 0
			}
		case left < (1-activeShare)*gap && gap < trial.Gap[k]/2 && math.Abs(at.G[j]-trial.G[j]) <= singularSlope*at.Z[k]:
			trial.V[j] = l.Value
		case left < keptShare*gap:
			if trial.V[j] = l.Value + l.Sign*keptShare*gap; trial.V[j] == l.Value {
				trial.V[j] = at.V[j]
			}
		}
	}
	return m.Evaluate(trial)
}

// barrierHoldsVariable reports a variable whose slope towards its bound fades as it gets there, as that of x·ln x does.
// Its minimiser is inside, and closer to the bound than the barrier has let it go.
func (m *Method) barrierHoldsVariable() bool {
	for k, l := range m.Limits {
		if j := int(l.Index); j < m.N && l.Sign*(m.At.G[j]-m.Trial.G[j]) > singularSlope*max(1, m.At.Z[k])+m.Dual.Error[j] &&
			math.Abs(m.step.V[j]) > keptShare*m.At.Gap[k] {
			return true
		}
	}
	return false
}
