package ldl

import (
	"math"

	"malm/solver/internal/front"
	"malm/solver/internal/kernel"
)

// lostSingle reports whether a pivot is not finite, or within the rounding error of what was subtracted from it.
func lostSingle(pivot, subtracted, noise float64) bool {
	size := math.Abs(pivot)
	return !(size > noise*subtracted+0x1p-1022 && size <= math.MaxFloat64)
}

// lostPair is lostSingle for the determinant of [a b; b c].
func lostPair(a, b, c, fromA, fromC, noise float64) bool {
	doubt := fromA*math.Abs(c) + fromC*math.Abs(a) + b*b + 2*math.Abs(b)*math.Sqrt(fromA*fromC)
	return lostSingle(a*c-b*b, doubt, noise)
}

// auditPivots counts the lost pivots among the first q of a factorised front.
//
// subtracted, of length N and in the factorised order, gathers the diagonal of |L||D||L|ᵀ without
// the pivots themselves. It arrives with the part that earlier fronts gave.
func auditPivots(f *front.Front, q int, noise float64, subtracted []float64) (lost int) {
	for k := 0; k < q; {
		width := 0
		for k+width < q && width < kernel.StripWidth && f.DInv[2*(k+width)+1] == 0 {
			width++
		}
		if width > 0 {
			lost += auditSingles(f, k, width, noise, subtracted)
		} else {
			width = 2
			lost += auditPair(f, k, noise, subtracted)
		}
		k += width
	}
	return lost
}

// auditSingles audits a strip of 1×1 pivots that begins at k.
func auditSingles(f *front.Front, k, width int, noise float64, subtracted []float64) (lost int) {
	var pivots [kernel.StripWidth]float64
	block, own := f.Panel[k+k*f.LDPanel:], subtracted[k:][:width]
	for j := range own {
		column := block[j*f.LDPanel:][:len(own)]
		pivot := math.Abs(column[j])
		for i := j + 1; i < len(own); i++ {
			own[i] += pivot * column[i] * column[i]
		}
		if pivots[j] = pivot; lostSingle(pivot, own[j], noise) {
			lost++
		}
	}
	kernel.AddSquares(pivots[:width], block[width:], f.LDPanel, subtracted[k+width:])
	return lost
}

func auditPair(f *front.Front, k int, noise float64, subtracted []float64) (lost int) {
	first, second := f.Panel[k*f.LDPanel:][:f.N], f.Panel[(k+1)*f.LDPanel:][:f.N]
	a, b, c := math.Abs(first[k]), pairCoupling(f, k), math.Abs(second[k+1])
	subtracted = subtracted[:len(first)]
	for i := k + 2; i < len(first); i++ {
		x, y := first[i], second[i]
		subtracted[i] += a*x*x + 2*b*math.Abs(x*y) + c*y*y
	}
	// Dividing by b keeps the determinant in range.
	if lostSingle(b, subtractedFromCoupling(f, k), noise) || lostPair(-a/b, 1, c/b, subtracted[k]/b, subtracted[k+1]/b, noise) {
		return 1
	}
	return 0
}

// pairCoupling returns |D(k+1, k)| to within a small factor, given that it dominates its 2×2 block.
func pairCoupling(f *front.Front, k int) float64 { return 1 / math.Abs(f.DInv[2*k+1]) }

// subtractedFromCoupling returns entry (k+1, k) of |L||D||L|ᵀ over the front's pivots before k.
func subtractedFromCoupling(f *front.Front, k int) (sum float64) {
	for j := range k {
		column := f.Panel[j*f.LDPanel:]
		sum += math.Abs(column[j] * column[k] * column[k+1])
		if f.DInv[2*j+1] != 0 {
			next := column[f.LDPanel:]
			sum += pairCoupling(f, j) * (math.Abs(column[k]*next[k+1]) + math.Abs(column[k+1]*next[k]))
		}
	}
	return sum
}
