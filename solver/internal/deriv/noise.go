package deriv

import (
	"math"
	"math/bits"
)

const (
	// noiseMemory is how far a row's magnitude may fall before noise that was measured falls with it.
	noiseMemory = 100
	// Values spaced by more than this share of their magnitude are round by nature, like a saturated tanh.
	coarsestGrain = 1e-3
	// A spacing above this share is no chance, and is remembered for when the row stands still.
	lastingGrain = 1e4 * epsilon
)

// row holds what the differences show of one function.
type row struct {
	// noise is the error of a value at x, and magnitude the size of the terms that make up a value near it.
	noise, magnitude float64
	// extent is the magnitude without the terms that a distant origin inflates.
	extent float64
	// variation is the most that one variable changes the row, to first order, over that variable's size.
	variation float64
	// roundings is how many roundings a value is taken to gather. It grows with the number of terms.
	roundings float64
	// grain is the spacing of the values. It exceeds their last bit after cancellation, or in single precision.
	grain float64
	// measured is noise that a review found, when the magnitude was measuredAt.
	// raised says that this happened in the present round.
	measured, measuredAt float64
	raised               bool
	// heard is noise that the meter found, when the magnitude was heardAt.
	heard, heardAt float64
	// last is the value at the last estimate. leeway is the change that a confirmation of slopes might have missed.
	last, leeway float64

	linear, quadratic, nearLinear, nearQuadratic, stepped, finest float64
}

// measureNoise estimates the noise of every row. Besides the rounding of f itself, it counts that of the
// terms xⱼ·∂f/∂xⱼ, which remain when f cancels to 0, and that of the residuals in a sum of squares.
func (d *Jacobian) measureNoise() {
	for i := range d.rows {
		r := &d.rows[i]
		r.linear, r.quadratic, r.stepped, r.variation, r.finest = 0, 0, 0, 0, math.Inf(1)
		r.nearLinear, r.nearQuadratic = 0, 0
	}
	for _, j := range d.groups.Index {
		size, order := d.size(j), d.variables[j].order
		for k, end := d.span(j); k < end; k++ {
			e, r, x := &d.entries[k], &d.rows[d.Index[k]], d.lever(j, k)
			r.linear += math.Abs(e.slope) * x
			r.quadratic += e.bend * x * x
			near := min(x, size)
			r.nearLinear += math.Abs(e.slope) * near
			r.nearQuadratic += e.bend * near * near
			r.stepped = max(r.stepped, d.steppedTerms(j, k))
			r.variation = max(r.variation, math.Abs(e.slope)*size)
			for p := range order {
				r.finest = min(r.finest, lowestBit(d.change[p][k]))
			}
		}
	}
	for i := range d.rows {
		r, value := &d.rows[i], math.Abs(d.fx[i])
		terms := min(r.roundings*value+r.linear+math.Sqrt(value)*math.Sqrt(r.quadratic), math.MaxFloat64)
		r.magnitude = min(terms+r.stepped, math.MaxFloat64)
		r.extent = min(r.magnitude, r.roundings*value+r.nearLinear+math.Sqrt(value)*math.Sqrt(r.nearQuadratic)+r.stepped)
		grain := r.grain
		if seen := min(r.finest, lowestBit(value)); finite(r.finest) && seen < coarsestGrain*r.magnitude {
			grain, r.grain = seen, 0
			if seen > lastingGrain*r.magnitude {
				r.grain = seen
			}
		}
		r.noise = max(epsilon*terms, grain/2, r.heard)
		if r.measured > 0 {
			r.noise = max(r.noise, r.measured*min(1, noiseMemory*r.magnitude/r.measuredAt))
		}
	}
}

// steppedTerms is what the step of variable j adds to the terms of the row of entry k.
func (d *Jacobian) steppedTerms(j, k int32) float64 {
	e, h := &d.entries[k], d.taken(j)
	return (math.Abs(e.slope) + e.bend*(d.lever(j, k)+h)) * h
}

// noise returns the error of one of the values from which entry k is taken.
func (d *Jacobian) noise(j, k int32) float64 {
	return d.rows[d.Index[k]].noise + epsilon*d.steppedTerms(j, k)
}

// raise records noise that a review measured.
func (r *row) raise(noise float64) {
	if noise > r.noise {
		r.noise, r.measured, r.measuredAt, r.raised = noise, noise, r.magnitude, true
	}
}

// lowestBit returns the largest power of two that divides v, and +Inf for 0.
func lowestBit(v float64) float64 {
	if v == 0 {
		return math.Inf(1)
	}
	v = math.Abs(v)
	b := math.Float64bits(v)
	if bits.TrailingZeros64(b) >= 52 {
		return v
	}
	return v - math.Float64frombits(b&(b-1))
}

// bendNoise returns the error that noise leaves in the bend of entry k.
func (d *Jacobian) bendNoise(j, k int32) float64 {
	h := d.taken(j)
	return 4 * d.noise(j, k) / h / h
}

// clearBend returns the part of a bend that noise cannot explain.
func (d *Jacobian) clearBend(j, k int32) float64 {
	if d.variables[j].order == 1 {
		return d.entries[k].bend
	}
	return max(0, d.entries[k].bend-d.bendNoise(j, k))
}

// signal returns by how much the step of variable j lifts its best row over the noise. It is 1 when the
// slope changes the row by slopeGoal times the noise or, in a central difference, the bend by bendGoal times.
func (d *Jacobian) signal(j int32, slopeGoal float64) float64 {
	h, best := d.taken(j), 0.0
	for k, end := d.span(j); k < end; k++ {
		e, noise := &d.entries[k], d.noise(j, k)
		change := math.Abs(e.slope) * h / slopeGoal
		if d.variables[j].order == 2 {
			change = max(change, e.bend*h*h/bendGoal)
		}
		if change > 0 {
			best = max(best, change/noise)
		}
	}
	return best
}
