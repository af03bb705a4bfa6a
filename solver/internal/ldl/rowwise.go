package ldl

import (
	"math"

	"malm/solver/internal/team"
)

// StaticVectors is the scratch space that a Static factorises in, in multiples of its order.
const StaticVectors = 3

// Factorize factorises the matrix with the given values. If it stops for too many negative pivots,
// it reports one more than the negative block has rows.
func (f *Static) Factorize(values *Values, noise float64, scratch []float64, t *team.Team) (Inertia, error) {
	return f.factorize(values, nil, noise, scratch, t)
}

func (f *Static) factorize(values, low *Values, noise float64, scratch []float64, t *team.Team) (Inertia, error) {
	order := len(f.perm)
	f.work, f.subtracted = scratch[:2*order], scratch[2*order:][:order]
	clear(f.work)
	negative := int32(0)
	for k := range order {
		c, reach := &f.columns[k], f.reach[f.reachStart[k]:f.reachStart[k+1]]
		c.filled = 0
		var pivot float64
		if low == nil {
			pivot = f.eliminateRow(k, reach, values)
		} else {
			pivot = f.eliminateTwofold(k, reach, values, low)
		}
		if lostSingle(pivot, f.subtracted[k], noise) {
			return Inertia{Zero: 1}, nil
		}
		if negative += signBit(pivot); negative > c.allowed || k == order-1 && negative < c.allowed {
			if f.unsure(k+1, noise) {
				return Inertia{Zero: 1}, nil
			}
		}
		if negative > c.allowed {
			return Inertia{Negative: int(f.columns[order].allowed) + 1}, nil
		}
		if k%staticPollRows == staticPollRows-1 && t.Poll(0) {
			return Inertia{}, team.ErrInterrupted
		}
	}
	return Inertia{Positive: order - int(negative), Negative: int(negative)}, nil
}

// eliminateRow computes row k of L and of D⁻¹, and returns the pivot.
func (f *Static) eliminateRow(k int, reach []int32, values *Values) float64 {
	y, factors := f.work, f.factors
	for _, e := range f.line(int32(k)) {
		y[e.index] = values.at(e.source)
	}
	pivot, subtracted := values.Diagonal[f.perm[k]], 0.0
	for _, j := range reach {
		c := &f.columns[j]
		rows, at := f.rows[c.start:c.start+c.filled], int(c.start)
		c.filled++
		u := y[j]
		y[j] = 0
		for _, i := range rows {
			y[i] -= factors[at] * u
			at++
		}
		l := u * f.inverse[j]
		factors[at] = l
		pivot -= l * u
		subtracted += math.Abs(l * u)
	}
	f.subtracted[k], f.inverse[k] = subtracted, 1/pivot
	return pivot
}
