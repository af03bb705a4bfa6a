package ldl

import (
	"math"

	"malm/solver/internal/front"
)

// auditPivots counts the first q pivots of a factorised front that are rounding error, or not finite.
//
// subtracted, of length N and in the factorised order, gathers the diagonal of |L||D||L|ᵀ without
// the pivots themselves. It arrives with the part that earlier fronts gave.
func auditPivots(f *front.Front, q int, subtracted []float64) (lost int) {
	for k := 0; k < q; k++ {
		column := f.Panel[k*f.LDPanel:][k:f.N]
		pivot := math.Abs(column[0])
		if f.DInv[2*k+1] == 0 {
			if !(pivot > noise*subtracted[k]) {
				lost++
			}
			sums := subtracted[k+1:][:len(column)-1]
			for i, l := range column[1:] {
				sums[i] += pivot * l * l
			}
			continue
		}
		off := pairCoupling(f, k)
		if !(off > noise*subtractedFromCoupling(f, k)) {
			lost++
		}
		next := f.Panel[(k+1)*f.LDPanel:][k+1 : f.N]
		second, others := math.Abs(next[0]), next[1:]
		column, sums := column[2:][:len(others)], subtracted[k+2:][:len(others)]
		for i, b := range others {
			a := column[i]
			sums[i] += pivot*a*a + 2*off*math.Abs(a*b) + second*b*b
		}
		k++
	}
	return lost
}

// pairCoupling returns |D(k+1, k)| to within a small factor, given that it dominates its 2×2 block.
func pairCoupling(f *front.Front, k int) float64 { return 1 / math.Abs(f.DInv[2*k+1]) }

// subtractedFromCoupling returns entry (k+1, k) of |L||D||L|ᵀ over the front's pivots before k.
func subtractedFromCoupling(f *front.Front, k int) (sum float64) {
	for j := 0; j < k; j++ {
		column := f.Panel[j*f.LDPanel:]
		sum += math.Abs(column[j] * column[k] * column[k+1])
		if f.DInv[2*j+1] != 0 {
			next := column[f.LDPanel:]
			sum += pairCoupling(f, j) * (math.Abs(column[k]*next[k+1]) + math.Abs(column[k+1]*next[k]))
		}
	}
	return sum
}
