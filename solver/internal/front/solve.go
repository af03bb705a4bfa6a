package front

import "malm/solver/internal/kernel"

// The solves work on a vector x in the order of the factorised front: for k < P,
// x[k] belongs to the candidate Perm[k]. In Forward and Backward, l is the panel,
// with leading dimension ld, of a front of order len(x) that had q pivots.

// Forward solves [L₁ 0; L₂ I]·y = x in place.
func Forward(q int, l []float64, ld int, x []float64) {
	for k := 0; k < q; k += strip {
		kernel.ForwardStrip(min(strip, q-k), l[k+k*ld:], ld, x[k:])
	}
}

// Diagonal multiplies x by D⁻¹ in place. x must have length q.
func Diagonal(dinv, x []float64) {
	dinv = dinv[:2*len(x)]
	for k := 0; k < len(x); k++ {
		off := dinv[2*k+1]
		if off == 0 {
			x[k] *= dinv[2*k]
			continue
		}
		x[k], x[k+1] = dinv[2*k]*x[k]+off*x[k+1], off*x[k]+dinv[2*k+2]*x[k+1]
		k++
	}
}

// Backward solves [L₁ᵀ L₂ᵀ; 0 I]·y = x in place, and so changes only x[:q].
func Backward(q int, l []float64, ld int, x []float64) {
	for k := (q+strip-1)/strip*strip - strip; k >= 0; k -= strip {
		kernel.BackwardStrip(min(strip, q-k), l[k+k*ld:], ld, x[k:])
	}
}
