package nlp

import (
	"malm/solver/internal/kernel"
	"malm/solver/internal/sparse"
)

// These are the only calls of the user's functions. They work in the user's units, and never
// pass on an x that a step or a difference has made infinite.

// sources call f and c. estimatedRows serves differences, and differs from rows if a batch may leave rows out,
// or if they are bent.
type sources struct {
	objective, rows source
	estimatedRows   *source
	value           [1]float64
}

// openSources readies the calls for a whole solve. With all derivatives given they are cheap beside the steps, and
// seldom repeated, so nothing is remembered.
func (m *Model) openSources() {
	s := &m.sources
	gradient, jacobian := m.EstimatesGradient(), m.estimatesJacobian()
	s.objective = source{n: m.N, width: 1, many: m.BatchObjective, calls: &m.Calls.Objective}
	s.rows = source{n: m.N, width: m.M, one: m.Constraints, many: m.BatchConstraints, calls: &m.Calls.Constraints}
	s.estimatedRows = &s.rows
	if m.Changing {
		m.BatchObjective, m.BatchConstraints = nil, nil
		return
	}
	if m.Objective != nil && (gradient || m.Hessian == nil) {
		s.objective.one = func(out, x []float64) (err error) {
			out[0], err = m.Objective(x)
			return err
		}
		s.objective.remember(gradient)
	}
	if partial := m.Jacobian != nil && m.BatchConstraints != nil; jacobian && (partial || m.Bend != nil) {
		one := m.BatchConstraints
		if !partial {
			one = m.Bend.Rows
		}
		s.estimatedRows = &source{n: m.N, width: m.M, one: one, many: m.BatchConstraints, calls: s.rows.calls}
		s.estimatedRows.remember(true)
	}
	if m.M > 0 && (jacobian || m.Hessian == nil) {
		s.rows.remember(jacobian)
	}
}

func (m *Model) objective(x []float64) (float64, error) {
	switch s := &m.sources; {
	case m.Objective == nil:
		return 0, nil
	case s.objective.one != nil:
		err := s.objective.call(s.value[:], x)
		return s.value[0], err
	case !kernel.AllFinite(x):
		return 0, ErrUndefined
	default:
		m.Calls.Objective++
		return m.Objective(x)
	}
}

func (m *Model) constraints(c, x []float64) error { return m.sources.rows.call(c, x) }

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
