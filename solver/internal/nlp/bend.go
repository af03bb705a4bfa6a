package nlp

import "math"

// Bend says that each row is a known function of one of the user's, as under a robust loss. Differences are then taken
// of the user's rows, and the chain rule does the rest: a bend may be far narrower than a step.
type Bend struct {
	// Rows fills the user's rows, as BatchConstraints does too.
	Rows func(c, x []float64) error
	// At returns them with the slopes of their bends. The slices hold until its next call, or one of Constraints.
	At func(x []float64) (c, slopes []float64, err error)
}

// differencedRows returns the values at a point of the rows that differences call.
func (m *Model) differencedRows(p *Point) ([]float64, error) {
	d := m.differences
	if m.Bend == nil {
		for i, scale := range m.Scale.Row {
			d.values[i] = p.C[i] / scale
		}
		return d.values[:m.M], nil
	}
	c, slopes, err := m.Bend.At(m.UserX(p.X))
	if err == nil {
		copy(d.values, c)
		d.slopes = append(d.slopes[:0], slopes...)
	}
	return d.values[:m.M], err
}

// bendEstimates applies the chain rule to the rows of a Jacobian that came from differences.
func (m *Model) bendEstimates(values []float64) {
	layout := m.JacobianLayout
	for i, slope := range m.differences.slopes {
		if m.Jacobian == nil || Marked(m.EstimatedRows, i) {
			for k := layout.Start[i]; k < layout.Start[i+1]; k++ {
				values[k] *= slope
			}
		}
	}
}

// passed is the share of an error in the user's row that the last bend passes on.
func (d *differences) passed(row int) float64 {
	if d.slopes == nil {
		return 1
	}
	return math.Abs(d.slopes[row])
}
