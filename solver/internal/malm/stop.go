package malm

import (
	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	// nearSolution is the error, and the relative step, below which x is taken to be near a solution.
	nearSolution = 1e-3
	// deepest is the share of tol, and of the least barrier, below which nothing more is to be gained.
	deepest = 1e-6
)

// review decides whether the iteration is over, from the problem's own residuals. The paper tests the
// subproblem's, which can lock. Before it gives a reason to stop, it removes what it can of the cause.
func (m *Method) review() (phase.Reason, error) {
	q, exhausted := &m.Now, m.isExhausted()
	if (exhausted || m.progress.short == patienceNear) && m.ending == phase.Going {
		promise, _ := m.search.Slopes()
		if reason, err := m.BlameNoise(promise); reason != phase.Stalled {
			m.progress, m.factored = newProgress(), false
			return reason, err
		}
	}
	switch {
	case m.ending != phase.Going:
		return m.ending, nil
	case m.needsSharperDifferences(exhausted):
		m.progress, m.factored = newProgress(), false
		return phase.Going, m.SharpenDerivatives()
	case m.SoftRows > 0 && m.step.OmegaTilde > 0 && (q.Error() <= m.Tol || exhausted && q.Acceptable(m.Tol)):
		// With a tiny ω, a small residual can hide a large error. The last steps are taken with ω̃ = 0.
		m.progress = newProgress()
		m.moveLambda()
		m.lowerOmegaTilde(quickFall)
		return phase.Going, nil
	case m.needsTrueCurvature(exhausted):
		m.progress = newProgress()
		m.Curvature.PreferDifferences()
		return phase.Going, nil
	case exhausted && q.Acceptable(m.Tol), !m.factored && m.isExact():
		return m.stationaryOrMinimal()
	case m.isDiverging(exhausted):
		return phase.Diverging, nil
	case !q.Feasible(m.Tol) && (exhausted || m.progress.stuck >= patienceShort || m.HasEscaped()):
		return phase.Blocked, nil
	case exhausted:
		return m.causeOfStall(), nil
	case m.crawls():
		return phase.Exhausted, nil
	default:
		return phase.Going, nil
	}
}

func (m *Method) causeOfStall() phase.Reason {
	switch q := &m.Now; {
	case q.NoiseLimited && m.SoftRows > 0 && q.ScaledError < nearSolution && m.stepSize() < nearSolution:
		return phase.Noisy
	case q.UserError <= optimality.LooseTol: // only the method's units object, and another attempt has others
		return phase.Stalled
	case !m.Curvature.IsSecant() && !m.Estimates() && q.UserError < 1 && m.stepSize() <= m.Tol &&
		(q.ScaledError <= m.Tol || q.ScaledError < nearSolution && m.step.Shift == 0):
		return phase.Rounded
	default:
		return phase.Stalled
	}
}

// needsTrueCurvature reports whether differences should replace a quasi-Newton estimate: it cannot follow a
// curvature of 1/x, or its steps have stopped short of the solution.
func (m *Method) needsTrueCurvature(exhausted bool) bool {
	if !m.Curvature.IsSecant() || !m.Curvature.CanDifference() {
		return false
	}
	q := &m.Now
	return m.factored && m.AreClose(m.At.X, m.Trial.X, singularStep) && m.slopeFades(m.Trial, m.At) ||
		exhausted && q.Acceptable(m.Tol) && (q.ScaledError > optimality.LooseTol || m.step.Mu > m.leastBarrier())
}

// needsSharperDifferences reports whether the error of the differences is about to decide how the iteration ends.
func (m *Method) needsSharperDifferences(exhausted bool) bool {
	if !m.CanSharpen() {
		return false
	}
	q, tol, noise := &m.Now, m.Tol, vec.MaxAbs(m.Dual.Error)
	if m.Coarse() && (exhausted || q.Error() <= max(tol, phase.SharpenAt) || m.subproblemResidual() < 10*noise) {
		return true
	}
	uncertain := m.SoftRows > 0 && q.Acceptable(tol) && q.ScaledError <= tol && noise > 10*tol
	return q.NoiseLimited || uncertain || exhausted && q.UserError > max(tol, optimality.LooseTol) && q.ScaledError < nearSolution
}

// stationaryOrMinimal returns Minimal if the last factorisation shows that no curvature leads lower. That holds
// if it had the true H and no shift, unless the step from it was long and has changed H.
func (m *Method) stationaryOrMinimal() (phase.Reason, error) {
	if !m.factored || m.step.Shift > 0 || m.Curvature.IsSecant() || m.barrierHidCurvature() {
		return phase.Stationary, nil
	}
	if m.AreClose(m.At.X, m.Trial.X, shortStep) && floats.EqualApprox(m.At.Y, m.Trial.Y, shortStep) {
		return phase.Minimal, nil
	}
	before := vec.Hash(m.Curvature.Values)
	known, err := m.Curvature.Exact(m.At, 1, m.At.Y)
	if known && vec.Hash(m.Curvature.Values) == before {
		return phase.Minimal, nil
	}
	return phase.Stationary, err
}

// barrierHidCurvature reports whether inactive limits added enough to the last system to make its inertia
// right by themselves.
func (m *Method) barrierHidCurvature() bool {
	visible := 1e-4 * vec.MaxAbs(m.Curvature.Values)
	for k, z := range m.Trial.Z {
		if before := z / m.Trial.Gap[k]; visible > 0 && before > visible && m.At.Z[k]/m.At.Gap[k] < before/2 {
			return true
		}
	}
	return false
}
