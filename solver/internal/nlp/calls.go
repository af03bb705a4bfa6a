package nlp

import (
	"malm/solver/internal/kernel"
	"malm/solver/internal/sparse"
)

// These are the only calls of the user's functions. They work in the user's units, and never
// pass on an x that a step or a difference has made infinite.

func (m *Model) objective(x []float64) (float64, error) {
	if m.Objective == nil {
		return 0, nil
	}
	if !kernel.AllFinite(x) {
		return 0, ErrUndefined
	}
	m.Calls.Objective++
	return m.Objective(x)
}

func (m *Model) constraints(c, x []float64) error {
	if !kernel.AllFinite(x) {
		return ErrUndefined
	}
	m.Calls.Constraints++
	return m.Constraints(c, x)
}

func (m *Model) givenGradient(gradient, x []float64) error {
	if !kernel.AllFinite(x) {
		return ErrUndefined
	}
	m.Calls.Gradient++
	return m.Gradient(gradient, x)
}

func (m *Model) givenJacobian(values, x []float64) error {
	if !kernel.AllFinite(x) {
		return ErrUndefined
	}
	m.Calls.Jacobian++
	err := m.Jacobian(m.destination(m.JacobianLayout, values), x)
	m.collect(m.JacobianLayout, values)
	return err
}

func (m *Model) hessian(values, x []float64, sigma float64, weights []float64) error {
	m.Calls.Hessian++
	err := m.Hessian(m.destination(m.HessianLayout, values), x, sigma, weights)
	m.collect(m.HessianLayout, values)
	return err
}

// destination returns where the user writes a matrix: straight into values if the orders agree.
func (m *Model) destination(layout *sparse.Layout, values []float64) []float64 {
	if layout.Slot == nil {
		return values
	}
	return m.listed[:layout.Count:layout.Count]
}

func (m *Model) collect(layout *sparse.Layout, values []float64) {
	if layout.Slot != nil {
		layout.Gather(values, m.listed)
	}
}
