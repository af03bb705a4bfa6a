package malm

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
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
	// singularSlope is a change of a slope, next to a bound, that no smooth function shows over a step below singularStep.
	singularSlope, singularStep = 1e-3, 1e-5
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
	if m.slopeFades(m.At, m.Trial) && m.depth > deepestSingular {
		m.deepen(deepestSingular)
		if m.Curvature.IsSecant() { // no update keeps up with a curvature of 1/x
			m.Curvature.PreferDifferences()
		}
		return phase.Going, nil
	}
	if !m.advanceIf(func(e float64) bool { return e <= m.Tol && (!early || e*m.stepSize() <= m.Tol*residual) }) {
		return fallback, nil
	}
	return reason, m.releaseUndecided()
}

// advanceIf moves to the trial point if its error is good enough.
func (m *Method) advanceIf(good func(float64) bool) bool {
	m.Advance()
	m.FormDual(&m.Dual, m.At, 1, m.At.Y)
	q := optimality.Measure(&m.Problem, m.At, &m.Dual, m.Tol)
	moved := good(q.Error())
	if !moved {
		m.Advance()
	}
	m.Assess()
	return moved
}

// releaseUndecided follows the step without the barrier. That only halves the gap of a limit whose multiplier fades
// with it, so one more step is taken as if such limits were not there.
func (m *Method) releaseUndecided() error {
	step, at, before, undecided := &m.step, m.At, m.Trial, false
	for k, l := range m.Limits {
		at.Gap[k], at.Z[k], step.Target[k] = before.Gap[k], before.Z[k], 0
		switch share := -l.Sign * step.V[l.Index] / before.Gap[k]; {
		case share > activeShare:
			at.Gap[k] *= keptShare
			step.Target[k] = at.Gap[k] * at.Z[k]
		case share > 1-activeShare:
			at.Z[k], undecided = 0, undecided || before.Gap[k] > m.Tol/100
		}
	}
	if !undecided || step.Shift > 0 {
		return nil
	}
	m.System.SetTentative(true)
	defer m.System.SetTentative(false)
	err := step.Compute(at, 0, 0, func() error { return step.Solve(at, m.Dual.Value, newton.StepAccuracy) })
	if err != nil {
		return newton.IgnoreSingular(err)
	}
	floats.AddTo(m.Trial.V, at.V, step.V)
	floats.AddTo(m.Trial.Y, at.Y, step.Y)
	for _, l := range m.Limits {
		if gap := l.Sign * (at.V[l.Index] - l.Value); l.Sign*(m.Trial.V[l.Index]-l.Value) < keptShare*gap || gap == 0 {
			m.Trial.V[l.Index] = l.Value + l.Sign*keptShare*gap
		}
	}
	if err = m.Evaluate(m.Trial); err == nil {
		m.advanceIf(func(e float64) bool { return e <= m.Tol })
	}
	return phase.IgnoreUndefined(err)
}

// mayFinishEarly reports whether Newton's method is converging quadratically, and another evaluation is cheap.
// Where the units are only a guess, so is what tol means, and the last step is not spared.
func (m *Method) mayFinishEarly() bool {
	return m.Now.Error() <= earlyError && m.Setting == Newton && m.SoftRows == 0 && m.step.Shift == 0 &&
		!m.Estimates() && !m.Curvature.IsSecant() && !m.Equilibrated
}

func (m *Method) deepen(least float64) {
	if m.step.Mu <= m.leastBarrier() && m.depth > least {
		m.depth, m.progress.idle = max(m.depth/100, least), 0
	}
}

// solveRemainder fills the step towards gap·z = 0. The factorisation has the gaps of the last point.
func (m *Method) solveRemainder() error {
	step, at := &m.step, m.At
	step.FormResidual(step.Residual, &m.Problem, at)
	for k, gap := range at.Gap {
		step.Target[k] = gap * at.Z[k] * (1 - gap/m.Trial.Gap[k])
	}
	return step.Solve(at, m.Dual.Value, newton.RoughAccuracy)
}

// remainderIsShort also counts a shrinking remainder as progress.
func (m *Method) remainderIsShort() bool {
	remainder, at := m.stepSize(), m.At
	shrinking, first := remainder < m.progress.remainder/2, !vec.Finite(m.progress.remainder)
	if m.progress.remainder = remainder; remainder < m.progress.leastRemainder/2 { // one that swings is no progress
		m.progress.leastRemainder, m.progress.idle = remainder, 0
	}
	switch {
	case m.SoftRows > 0:
		return remainder <= m.Tol || !shrinking && remainder <= nearSolution && (len(m.Limits) == 0 || remainder <= 100*m.Tol || m.depth <= deepest)
	case m.step.Shift > 0 && (first || !shrinking || math.Abs(at.F) < 1e-4): // the shift hides the step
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

// slopeFades reports a variable whose slope towards a close bound fades over a short step, as that of x·ln x does.
// Its minimiser is inside, and closer to the bound than the barrier has let it go.
func (m *Method) slopeFades(from, to *nlp.Point) bool {
	for k, l := range m.Limits {
		if j := int(l.Index); j < m.N && l.Sign*(from.G[j]-to.G[j]) > singularSlope*max(1, m.At.Z[k])+m.Dual.Error[j] &&
			math.Abs(from.X[j]-to.X[j]) > keptShare*from.Gap[k] {
			return true
		}
	}
	return false
}
