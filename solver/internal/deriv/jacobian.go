package deriv

import (
	"math"

	"malm/solver/internal/sparse"
)

// Jacobian estimates a sparse Jacobian by differences.
type Jacobian struct {
	sampler
	groups sparse.Pattern
	zeros  []int32
	unit   []float64
}

// NewJacobian prepares for a pattern stored by rows. Rows with skip[i] are left untouched.
func NewJacobian(pattern sparse.Pattern, n int, skip []bool, box Box, start []float64) *Jacobian {
	d := &Jacobian{unit: box.units(start)}
	c := gather(n, func(add func(row, column, slot int32)) {
		d.zeros = d.zeros[:0]
		eachEntry(pattern, func(row, column, slot int32) {
			switch {
			case skip != nil && skip[row]:
			case box.fixed(int(column)):
				d.zeros = append(d.zeros, slot)
			default:
				add(row, column, slot)
			}
		})
	})
	d.sampler = newSampler(c, pattern.Lines(), 2, box)
	d.groups = colour(c.Pattern, pattern.Lines(), c.occupied(func(int32) bool { return true }))
	return d
}

// Estimate fills values, and errs with their errors.
func (d *Jacobian) Estimate(values, errs []float64, f Function, x, fx []float64, scheme Scheme) error {
	d.begin(f, x, fx)
	defer d.end()
	for _, k := range d.zeros {
		values[k], errs[k] = 0, 0
	}
	points, fraction := 1, forwardFraction
	if scheme == Central {
		points, fraction = 2, centralFraction
	}
	for j := range x {
		d.step[j] = fraction * max(math.Abs(x[j]), d.unit[j])
	}
	for g := range d.groups.Lines() {
		if err := d.sample(d.groups.Line(g), points); err != nil {
			return err
		}
	}
	for j := range int32(len(x)) {
		for k, end := d.span(j); k < end; k++ {
			a := d.offset[0][j]
			slope := d.change[0][k] / a
			if b := d.offset[1][j]; points == 2 && b != 0 && b != a {
				slope -= a * (d.change[1][k]/b - slope) / (b - a)
			}
			values[d.slot[k]] = slope
			errs[d.slot[k]] = 4 * epsilon * (math.Abs(fx[d.Index[k]]) + math.Abs(slope)*max(math.Abs(x[j]), d.unit[j])) / math.Abs(a)
		}
	}
	return nil
}
