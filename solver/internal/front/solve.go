package front

import "malm/solver/internal/kernel"

// The solves work on a vector x in the order of the factorised front: for k < P,
// x[k] belongs to the candidate Perm[k]. In Forward and Backward, l is the panel,
// with leading dimension ld, of a front of order len(x) that had q pivots.

const (
	// solveWidth is how many columns go into one matrix-vector product. The
	// triangle at their top is done in scalar arithmetic.
	solveWidth = 8
	// scalarOrder is the order up to which calling a kernel costs more than it saves.
	scalarOrder = 12
)

// Forward solves [L₁ 0; L₂ I]·y = x in place.
func Forward(q int, l []float64, ld int, x []float64) {
	n := len(x)
	for begin := 0; begin < q; begin += solveWidth {
		end := min(begin+solveWidth, q)
		top := x[:scalarRows(begin, end, n)]
		for j := begin; j < end; j++ {
			column, xj := l[j*ld:][:len(top)], top[j]
			for i := j + 1; i < len(top); i++ {
				top[i] -= column[i] * xj
			}
		}
		if rest := len(top); rest < n {
			kernel.Gemv(n-rest, end-begin, -1, l[rest+begin*ld:], ld, x[begin:end], x[rest:])
		}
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
	n := len(x)
	for end := q; end > 0; {
		begin := (end - 1) / solveWidth * solveWidth
		top := x[:scalarRows(begin, end, n)]
		if rest := len(top); rest < n {
			kernel.GemvT(n-rest, end-begin, -1, l[rest+begin*ld:], ld, x[rest:], x[begin:end])
		}
		for j := end - 1; j >= begin; j-- {
			column, xj := l[j*ld:][:len(top)], top[j]
			for i := len(top) - 1; i > j; i-- {
				xj -= column[i] * top[i]
			}
			top[j] = xj
		}
		end = begin
	}
}

// scalarRows returns the row at which the kernels take over columns begin to end.
func scalarRows(begin, end, n int) int {
	if n-begin <= scalarOrder {
		return n
	}
	return end
}
