package nlp

import (
	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// TimesVariable sets out to the values times the variables' factors, and returns it. out may be the values.
func (s *Scale) TimesVariable(out, values []float64) []float64 {
	return convert(out, values, s.Variable, s.OfVariables, floats.MulTo)
}

// OverVariable divides instead.
func (s *Scale) OverVariable(out, values []float64) []float64 {
	return convert(out, values, s.Variable, s.OfVariables, floats.DivTo)
}

// TimesRow is TimesVariable for the rows.
func (s *Scale) TimesRow(out, values []float64) []float64 {
	return convert(out, values, s.Row, s.OfRows, floats.MulTo)
}

// OverRow divides instead.
func (s *Scale) OverRow(out, values []float64) []float64 {
	return convert(out, values, s.Row, s.OfRows, floats.DivTo)
}

func convert(out, values, factors []float64, scaled bool, apply func(out, values, factors []float64) []float64) []float64 {
	if scaled {
		return apply(out, values, factors)
	}
	copy(out, values)
	return out
}

// scaleDerivatives converts G and J from the user's units, and checks them.
func (m *Model) scaleDerivatives(p *Point) error {
	pattern := m.JacobianLayout.Pattern
	if m.Scale.F != 1 {
		floats.Scale(m.Scale.F, p.G)
	}
	if m.Scale.OfVariables {
		floats.Mul(p.G, m.Scale.Variable)
		scaleLines(p.J, pattern, m.Scale.Row, m.Scale.Variable)
	} else if m.Scale.OfRows {
		scaleRows(p.J, pattern, m.Scale.Row)
	}
	if !vec.AllFinite(p.G) {
		j := firstUndefined(p.G)
		return m.failure(nil, place{"the gradient", j, -1, p.G[j]})
	}
	return m.checkMatrix("the Jacobian", p.J, pattern)
}

// scaleLines multiplies each entry by the factors of its row and its column.
func scaleLines(values []float64, pattern sparse.Pattern, rows, columns []float64) {
	values, k := values[:len(pattern.Index)], 0
	for i, factor := range rows {
		for end := int(pattern.Start[i+1]); k < end; k++ {
			values[k] *= factor * columns[pattern.Index[k]]
		}
	}
}

func scaleRows(values []float64, pattern sparse.Pattern, factors []float64) {
	for i, factor := range factors {
		if factor != 1 {
			row := values[pattern.Start[i]:pattern.Start[i+1]]
			for k := range row {
				row[k] *= factor
			}
		}
	}
}
