package solver

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/model"
)

// A function that is steep at the start is scaled down, and can be almost invisible by the time that
// x has left the steep part. These functions take such a factor back, without changing the problem.

// faded is the slope below which a function that was scaled down is scaled up again.
const faded = 1e-3

// comeback returns the factor for a function with this scale and this slope in the method's units.
func comeback(scale, slope float64) float64 {
	if scale >= 1 || slope >= faded {
		return 1
	}
	return min(1/scale, model.PowerOfTwo(1/slope))
}

// rescaleRows reports whether it changed any row.
func (r *run) rescaleRows() (changed bool) {
	p, factors := r.at, r.scratch
	for i, scale := range r.model.Scale.Row {
		if factors[r.n+i] = 1; scale >= faded {
			continue
		}
		values := p.J[r.jacobian.Start[i]:r.jacobian.Start[i+1]]
		factor := comeback(scale, max(maxAbs(values), math.Abs(p.C[i]-p.s[i])))
		if factor == 1 {
			continue
		}
		floats.Scale(factor, values)
		for _, value := range [...]*float64{&r.model.Scale.Row[i], &p.C[i], &p.s[i], &r.lower[r.n+i], &r.upper[r.n+i], &factors[r.n+i]} {
			*value *= factor
		}
		p.y[i] /= factor
		r.lambda[i] /= factor
		r.omega[i] *= factor * factor
		changed = true
	}
	for k := 0; changed && k < len(r.limits); k++ {
		if l := &r.limits[k]; int(l.index) >= r.n {
			l.value *= factors[l.index]
			p.gap[k] *= factors[l.index]
			p.z[k] /= factors[l.index]
		}
	}
	return changed
}

// rescaleObjective leaves the multipliers behind, so the iteration has to begin anew after it.
func (r *run) rescaleObjective() {
	factor := comeback(r.model.Scale.F, max(maxAbs(r.at.G), maxAbs(r.dualSize)))
	r.model.Scale.F *= factor
	r.at.F *= factor
	r.firstValue *= factor
	r.mu *= factor
	floats.Scale(factor, r.at.G)
	floats.Scale(1/factor, r.omega)
}
