package nlp

import (
	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// scaleDerivatives converts G and J from the user's units, and checks them.
func (m *Model) scaleDerivatives(p *Point) error {
	pattern := m.JacobianLayout.Pattern
	if m.Scale.F != 1 {
		floats.Scale(m.Scale.F, p.G)
	}
	if m.scalesVariables {
		multiply(p.G, m.Scale.Variable)
		scaleLines(p.J, pattern, m.Scale.Row, m.Scale.Variable)
	} else {
		scaleRows(p.J, pattern, m.Scale.Row)
	}
	if !vec.AllFinite(p.G) {
		j := firstUndefined(p.G)
		return m.failure(nil, place{"the gradient", j, -1, p.G[j]})
	}
	return m.checkMatrix("the Jacobian", p.J, pattern)
}

func multiply(values, factors []float64) {
	values = values[:len(factors)]
	for k, factor := range factors {
		values[k] *= factor
	}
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
