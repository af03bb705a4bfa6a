package ldl

import (
	"math"

	"malm/solver/internal/arena"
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
	nodes, order := len(f.columns)-1, len(f.perm)
	f.work, f.subtracted = scratch[:2*order], scratch[2*order:][:order]
	clear(f.work)
	negative := int32(0)
	for node := range nodes {
		c := &f.columns[node]
		k, reach := int(c.first), f.reach[f.reachStart[node]:f.reachStart[node+1]]
		c.filled = 0
		if c.paired {
			a, b, d := f.eliminatePair(k, reach, values)
			if lostPair(a, b, d, f.subtracted[k], f.subtracted[k+1], noise) {
				return Inertia{Zero: 1}, nil
			}
			scale := 1 / (a*d - b*b)
			inverse := f.inverse[2*k:][:3]
			inverse[0], inverse[1], inverse[2] = d*scale, -b*scale, a*scale
			if scale < 0 {
				negative++
			} else if a < 0 {
				negative += 2
			}
		} else {
			var pivot float64
			if low == nil {
				pivot = f.eliminateRow(k, reach, values)
			} else {
				pivot = f.eliminateTwofold(k, reach, values, low)
			}
			if lostSingle(pivot, f.subtracted[k], noise) {
				return Inertia{Zero: 1}, nil
			}
			negative += int32(math.Float64bits(pivot) >> 63)
		}
		if negative > c.allowed || node == nodes-1 && negative < c.allowed {
			if f.unsure(node+1, noise) {
				return Inertia{Zero: 1}, nil
			}
		}
		if negative > c.allowed {
			return Inertia{Negative: int(f.columns[nodes].allowed) + 1}, nil
		}
		if node%staticPollRows == staticPollRows-1 && t.Poll(0) {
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
	for _, node := range reach {
		c := &f.columns[node]
		j, rows, at := int(c.first), f.rows[c.rows:c.rows+c.filled], int(c.factors)
		c.filled++
		u := y[j]
		y[j] = 0
		if !c.paired {
			for _, i := range rows {
				y[i] -= factors[at] * u
				at++
			}
			l := u * f.inverse[2*j]
			factors[at] = l
			pivot -= l * u
			subtracted += math.Abs(l * u)
			continue
		}
		v := y[j+1]
		y[j+1] = 0
		for _, i := range rows {
			y[i] -= factors[at+1]*v + factors[at]*u
			at += 2
		}
		last, off, first := f.inverse[2*j+2], f.inverse[2*j+1], f.inverse[2*j]
		l, m := first*u+off*v, off*u+last*v
		factors[at], factors[at+1] = l, m
		pivot -= l*u + m*v
		subtracted += math.Abs(l*u) + math.Abs(m*v)
	}
	f.subtracted[k], f.inverse[2*k] = subtracted, 1/pivot
	return pivot
}

// eliminatePair computes rows k and k + 1 of L in one pass, and returns the pivot [a b; b d].
func (f *Static) eliminatePair(k int, reach []int32, values *Values) (a, b, d float64) {
	y, factors := arena.View[[2]float64](f.work, len(f.perm)), f.factors
	for _, e := range f.line(int32(k)) {
		y[e.index][0] = values.at(e.source)
	}
	for _, e := range f.line(int32(k + 1)) {
		y[e.index][1] = values.at(e.source)
	}
	a, b, d = values.Diagonal[f.perm[k]], y[k][1], values.Diagonal[f.perm[k+1]]
	y[k][1] = 0
	var fromA, fromD float64
	for _, node := range reach {
		c := &f.columns[node]
		j, rows, at := int(c.first), f.rows[c.rows:c.rows+c.filled], int(c.factors)
		c.filled += 2
		u0, u1 := y[j][0], y[j][1]
		y[j][0], y[j][1] = 0, 0
		if !c.paired {
			for _, i := range rows {
				target, l := &y[i], factors[at]
				target[0] -= l * u0
				target[1] -= l * u1
				at++
			}
			l0, l1 := u0*f.inverse[2*j], u1*f.inverse[2*j]
			factors[at], factors[at+1] = l0, l1
			a, b, d = a-l0*u0, b-l0*u1, d-l1*u1
			fromA, fromD = fromA+math.Abs(l0*u0), fromD+math.Abs(l1*u1)
			continue
		}
		v0, v1 := y[j+1][0], y[j+1][1]
		y[j+1][0], y[j+1][1] = 0, 0
		for _, i := range rows {
			target, m, l := &y[i], factors[at+1], factors[at]
			target[0] -= m*v0 + l*u0
			target[1] -= m*v1 + l*u1
			at += 2
		}
		last, off, first := f.inverse[2*j+2], f.inverse[2*j+1], f.inverse[2*j]
		l0, m0, l1, m1 := first*u0+off*v0, off*u0+last*v0, first*u1+off*v1, off*u1+last*v1
		fresh := factors[at:][:4]
		fresh[0], fresh[1], fresh[2], fresh[3] = l0, m0, l1, m1
		a, b, d = a-(l0*u0+m0*v0), b-(m0*v1+l0*u1), d-(l1*u1+m1*v1)
		fromA, fromD = fromA+(math.Abs(l0*u0)+math.Abs(m0*v0)), fromD+(math.Abs(l1*u1)+math.Abs(m1*v1))
	}
	f.subtracted[k], f.subtracted[k+1] = fromA, fromD
	return a, b, d
}
