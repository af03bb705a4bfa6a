package nlp

import (
	"fmt"
	"slices"

	"malm/solver/internal/deriv"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// Tangent is the rows at one point, with derivatives that are as accurate as they can be had, in the user's units.
type Tangent struct {
	Layout sparse.Layout
	// Values is c(x). Slopes and their Errors follow Layout.
	Values, Slopes, Errors []float64
}

// TangentAt asks interrupt before each call of the rows.
func (d *Definition) TangentAt(x []float64, interrupt func() error) (*Tangent, error) {
	t := &Tangent{Layout: d.JacobianLayout(), Values: make([]float64, d.M)}
	t.Slopes, t.Errors = make([]float64, len(t.Layout.Index)), make([]float64, len(t.Layout.Index))
	m := Model{Functions: d.Functions, N: d.N, M: d.M, JacobianLayout: &t.Layout, EstimatedRows: d.NoJacobian, Interrupt: interrupt}
	m.openSources()
	x = slices.Clone(x)
	if err := m.ConstraintsAsVector(t.Values, x); err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(t.Values, func(value float64) bool { return !vec.Finite(value) }); i >= 0 {
		return nil, fmt.Errorf("row %d is %v: %w", i, t.Values[i], ErrUndefined)
	}
	if d.Jacobian != nil && (d.NoJacobian == nil || slices.Contains(d.NoJacobian, false)) {
		if t.Layout.Slot != nil {
			m.listed = make([]float64, t.Layout.Count)
		}
		if err := m.givenJacobian(t.Slopes, x); err != nil {
			return nil, err
		}
	}
	box := deriv.Box{Lower: make([]float64, d.N), Upper: make([]float64, d.N), Scale: d.XScale,
		AbsoluteStep: d.AbsoluteStep, RelativeStep: d.RelativeStep}
	for j := range x {
		box.Lower[j], box.Upper[j] = d.Bounds(j)
	}
	if m.Box = box; m.estimatesJacobian() {
		differences := m.newRowDifferences(x)
		// The forward differences test the steps, and the later ones are checked against them.
		for _, scheme := range []deriv.Scheme{deriv.Forward, deriv.Extrapolated} {
			if err := differences.Estimate(t.Slopes, t.Errors, m.estimatedRowsAsVector, x, t.Values, scheme); err != nil {
				return nil, err
			}
		}
	}
	for k, slope := range t.Slopes {
		// A fixed variable plays no part, and its slope may well be singular.
		if j := t.Layout.Index[k]; !vec.Finite(slope) && box.Lower[j] < box.Upper[j] {
			return nil, fmt.Errorf("column %d of the Jacobian holds %v: %w", j, slope, ErrUndefined)
		}
	}
	return t, nil
}
