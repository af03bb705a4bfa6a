package nlp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/vec"
)

// A function that is steep at the start is scaled down, and can be almost invisible by the time that
// x has left the steep part. These functions take such a factor back, without changing the problem.

// faded is the slope below which a function that was scaled down is scaled up again. Above steep, f is scaled down.
const faded, steep = 1e-3, 1e5

// comeback returns the factor for a function with this scale and this slope in the method's units.
func comeback(scale, slope float64) float64 {
	if scale >= 1 || slope >= faded {
		return 1
	}
	return min(1/scale, PowerOfTwo(1/slope))
}

// RescaleRows converts the point and the estimates λ too, and reports whether it changed any row.
func (p *Problem) RescaleRows(at *Point, lambda []float64) (changed bool) {
	if !p.Scale.OfRows {
		return false
	}
	factors := p.weights
	for i, scale := range p.Scale.Row {
		if factors[i] = 1; scale >= faded || p.Given.RowScale != nil && p.Given.RowScale[i] > 0 {
			continue
		}
		values, _ := p.Row(at, i)
		factor := comeback(scale, max(vec.MaxAbs(values), math.Abs(at.C[i]-at.S[i])))
		if factor == 1 {
			continue
		}
		floats.Scale(factor, values)
		for _, value := range [...]*float64{&p.Scale.Row[i], &at.C[i], &at.S[i], &p.Lower[p.N+i], &p.Upper[p.N+i], &factors[i]} {
			*value *= factor
		}
		at.Y[i] /= factor
		lambda[i] /= factor
		p.Omega[i] *= factor * factor
		changed = true
	}
	for k := 0; changed && k < len(p.Limits); k++ {
		if row := int(p.Limits[k].Index) - p.N; row >= 0 {
			p.Limits[k].Value *= factors[row]
			at.Gap[k] *= factors[row]
			at.Z[k] /= factors[row]
		}
	}
	return changed
}

// RescaleObjective returns its factor, which is above 1 only if f may grow. It leaves the multipliers behind, so an
// iteration has to begin anew.
func (p *Problem) RescaleObjective(at *Point, dual *Dual, mayGrow bool) float64 {
	factor, slope := 1.0, vec.MaxAbs(at.G)
	mean := (p.FirstValue - at.F) / p.LargestSize(at.X)
	switch {
	case p.Given.ObjectiveScale > 0:
	case slope > steep: // f began near its own minimiser, as a distance from x0 does
		factor = PowerOfTwo(largeObjective / slope)
	case mean > steep && p.Scale.F > 1: // f began on a plateau
		factor = max(1/p.Scale.F, PowerOfTwo(largeObjective/mean))
	case mayGrow:
		factor = comeback(p.Scale.F, max(slope, vec.MaxAbs(dual.Size)))
	}
	p.Scale.F *= factor
	at.F *= factor
	p.FirstValue *= factor
	floats.Scale(factor, at.G)
	floats.Scale(1/factor, p.Omega)
	return factor
}
