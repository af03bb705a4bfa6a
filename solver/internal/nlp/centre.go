package nlp

import (
	"errors"
	"math"

	"malm/solver/internal/vec"
)

// A value of 1e6 may be a size, as that of a pressure is, or an offset, as that of a date is. Whatever asks how large x is,
// other than for its rounding, therefore counts from a centre. That is 0, unless the start shows an offset.

const (
	// A start below leastOffset cannot mislead by much, and is not worth a call.
	leastOffset = 64
	// offsetMove is the share of x by which the test moves it. That is little, since an offset's functions may raise
	// an error a short way off.
	offsetMove = 0x1p-20
	// A power of x strays from its tangent by about offsetMove of the tangent's terms. A function that strays bentFactor
	// times as much has far smaller features.
	bentFactor = 50
	// narrowShare is the width, relative to x, of bounds that show an offset by themselves.
	narrowShare = 0x1p-4
)

// chooseCentre looks for offsets among the large values of the start. It overwrites spare.
func (p *Problem) chooseCentre(start Start, at, spare *Point) error {
	if vec.MaxAbs(at.X) < leastOffset {
		return nil
	}
	vec.Scatter(spare.X, 5)
	for j, x := range at.X {
		low, high, move := p.Box.Lower[j], p.Box.Upper[j], spare.X[j]
		if spare.X[j] = x; math.Abs(x) < leastOffset {
			continue
		}
		if high-low < narrowShare*math.Abs(x) {
			p.Centre[j], p.OffCentre = low, true
		}
		move = offsetMove * x * (move + math.Copysign(0.5, move))
		if x+2*move < low || x+2*move > high {
			move = math.Copysign(move, (high-x)-(x-low))
		}
		spare.X[j] = vec.Clamp(x+move, (x+low)/2, (x+high)/2)
	}
	if start.Warm {
		return nil
	}
	err := p.Values(spare)
	if err != nil && !errors.Is(err, ErrUndefined) {
		return err
	}
	if err != nil || p.mostAreBent(at, spare) {
		for j, x := range start.X {
			if math.Abs(at.X[j]) >= leastOffset && p.Centre[j] == 0 {
				p.Centre[j], p.OffCentre = vec.Clamp(x, p.Box.Lower[j], p.Box.Upper[j]), true
			}
		}
	}
	return nil
}

// mostAreBent reports whether at least half of the functions that curve between two points stray far from their tangents.
func (p *Problem) mostAreBent(from, to *Point) bool {
	const rounding = 64 * vec.Epsilon
	curved, bent := 0, 0
	count := func(before, after float64, slopes []float64, columns []int32) {
		stray, tangent := after-before, 0.0
		for j, slope := range slopes {
			if columns != nil {
				j = int(columns[j])
			}
			term := slope * (to.X[j] - from.X[j])
			stray, tangent = stray-term, tangent+math.Abs(term)
		}
		if stray = math.Abs(stray); tangent > 0 && stray > rounding*(tangent/offsetMove+math.Abs(before)) {
			if curved++; stray > bentFactor*offsetMove*tangent {
				bent++
			}
		}
	}
	count(from.F, to.F, from.G, nil)
	for i, c := range from.C {
		slopes, columns := p.Row(from, i)
		count(c, to.C[i], slopes, columns)
	}
	return bent > 0 && 2*bent >= curved
}

// Size is the distance that counts as a long move of one variable.
func (m *Model) Size(j int, x float64) float64 { return 1 + math.Abs(x-m.Centre[j]) }

// LargestSize is the largest Size.
func (m *Model) LargestSize(x []float64) (size float64) {
	for j, centre := range m.Centre {
		size = vec.Max(size, math.Abs(x[j]-centre))
	}
	return 1 + size
}

// RelativeSize is the largest |dx| over Size.
func (m *Model) RelativeSize(dx, x []float64) (size float64) {
	dx, x = dx[:len(m.Centre)], x[:len(m.Centre)]
	for j, centre := range m.Centre {
		if move := dx[j]; !(move <= size && -move <= size) { // few are, and the others need no division
			size = vec.Max(size, math.Abs(move)/(1+math.Abs(x[j]-centre)))
		}
	}
	return size
}

// RowSize is RowTerms with x counted from its centre.
func (p *Problem) RowSize(at *Point, row int) float64 {
	size := math.Abs(at.C[row])
	values, columns := p.Row(at, row)
	for k, j := range columns {
		size += math.Abs(values[k] * (at.X[j] - p.Centre[j]))
	}
	return size
}

// AreClose reports whether two points differ by less than a share of each variable's distance from its centre, or of its unit.
func (m *Model) AreClose(a, b []float64, share float64) bool {
	for j, centre := range m.Centre {
		if !(math.Abs(a[j]-b[j]) <= share*max(1, math.Abs(a[j]-centre), math.Abs(b[j]-centre))) {
			return false
		}
	}
	return true
}
