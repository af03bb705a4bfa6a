package malm

import (
	"malm/solver/internal/newton"
	"malm/solver/internal/vec"
)

// largestEstimate is the size above which a least-squares estimate of y is thrown away.
const largestEstimate = 1e3

// multipliersRunAway reports a y that does more harm than none. It makes H indefinite, and the shift for that
// makes y larger still.
func (m *Method) multipliersRunAway() bool {
	const suspect = 10
	return m.Setting == Newton && m.step.Shift > 0 && vec.MaxAbs(m.At.Y) > suspect &&
		m.stationarityResidual() > suspect*max(1, vec.MaxAbs(m.At.G))
}

// resetMultipliers replaces y and λ by an estimate.
func (m *Method) resetMultipliers() error {
	m.unestimated, m.factored = false, false
	if err := m.estimateMultipliers(); err != nil {
		return err
	}
	m.moveLambda()
	m.Assess()
	return nil
}

// estimateMultipliers chooses the y that leaves the least dual residual. If that is too large to trust, y becomes 0.
func (m *Method) estimateMultipliers() error {
	p, system := m.At, &m.System
	clear(system.RHS)
	copy(system.RHS, p.G)
	for k, l := range m.Limits {
		system.RHS[l.Index] -= l.Sign * p.Z[k]
	}
	if m.M == 0 || vec.MaxAbs(system.RHS) == 0 {
		return nil
	}
	clear(m.Curvature.Values)
	vec.Fill(system.Primal, 1)
	regularisation := 10 * newton.FirstFloor(m.M) // rows may be redundant
	for i := range m.M {
		if system.Dual[i] = regularisation + m.Omega[i]; m.HasSlack(i) {
			system.Dual[i]++
		}
		if !vec.Finite(m.Lower[m.N+i]) && !vec.Finite(m.Upper[m.N+i]) {
			system.Dual[i] = newton.Ignored
		}
	}
	err := system.Factorize(p)
	if err == nil {
		err = system.Solve(newton.RoughAccuracy)
	}
	if clear(p.Y); err == nil && vec.MaxAbs(system.Solution[m.N:]) <= largestEstimate {
		copy(p.Y, system.Solution[m.N:])
	}
	return newton.IgnoreSingular(err)
}

// catchUpMultipliers raises a z that lags far behind the slope against a close bound. A concave function
// such as √x would otherwise outweigh the barrier there, and the shift for that would freeze the other variables.
func (m *Method) catchUpMultipliers() {
	const near = 1e-5
	for k, l := range m.Limits {
		if int(l.Index) < m.N && m.At.Gap[k] < near && l.Sign*m.Dual.Value[l.Index] > 2*m.At.Z[k] {
			m.At.Z[k] = l.Sign * m.Dual.Value[l.Index]
		}
	}
}
