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
	m := Model{Functions: d.Functions, JacobianLayout: &t.Layout, Interrupt: interrupt}
	x = slices.Clone(x)
	if err := m.ConstraintsAsVector(t.Values, x); err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(t.Values, func(value float64) bool { return !vec.Finite(value) }); i >= 0 {
		return nil, fmt.Errorf("row %d is %v: %w", i, t.Values[i], ErrUndefined)
	}
	given := make([]bool, d.M)
	for i := range given {
		given[i] = d.Jacobian != nil && !Marked(d.NoJacobian, i)
	}
	if slices.Contains(given, true) {
		if t.Layout.Slot != nil {
			m.listed = make([]float64, t.Layout.Count)
		}
		if err := m.givenJacobian(t.Slopes, x); err != nil {
			return nil, err
		}
	}
	box := deriv.Box{Lower: make([]float64, d.N), Upper: make([]float64, d.N)}
	for j := range x {
		box.Lower[j], box.Upper[j] = d.Bounds(j)
	}
	if slices.Contains(given, false) {
		differences := deriv.NewJacobian(t.Layout.Pattern, d.N, given, box, x)
		smooth := withoutCubicTerm(m.ConstraintsAsVector, slices.Clone(x), t.Values)
		if err := differences.Estimate(t.Slopes, t.Errors, smooth, x, t.Values, deriv.Central); err != nil {
			return nil, err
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

// withoutCubicTerm returns a function with f's value and slopes at the centre, and no third derivative there:
//
//	g(c + d) = f(c) + (8·(f(c + d/2) − f(c)) − (f(c + d) − f(c))) / 3.
//
// Differences of g are Richardson's extrapolation. They stay accurate when f varies on a far shorter length than
// the variable's size, as it does with the position of a narrow peak.
func withoutCubicTerm(f deriv.Function, centre, atCentre []float64) deriv.Function {
	middle, atMiddle := make([]float64, len(centre)), make([]float64, len(atCentre))
	return func(out, x []float64) error {
		for j, c := range centre {
			middle[j] = c + (x[j]-c)/2
		}
		if err := f(out, x); err != nil {
			return err
		}
		if err := f(atMiddle, middle); err != nil {
			return err
		}
		for i, value := range atCentre {
			out[i] = value + (8*(atMiddle[i]-value)-(out[i]-value))/3
		}
		return nil
	}
}
