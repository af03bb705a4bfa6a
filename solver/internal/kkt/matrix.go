package kkt

import (
	"slices"

	"malm/internal/memory"
	"malm/solver/internal/kernel"
	"malm/solver/internal/sparse"
)

// matrix is K as the caller gave it.
type matrix struct {
	n, m              int
	h, j              sparse.Pattern
	hessian, jacobian []float64
	primal, dual      []float64

	// full is J with its zeros, by rows, or nil. It is a copy only if expand is set.
	full   []float64
	expand bool

	// elements, unless nil, cover J. local has room for the tallies of the variables of any one,
	// or of a large full H.
	elements []element
	local    []float64
}

func (k *matrix) setValues(hessian, jacobian, primal, dual []float64) {
	k.hessian, k.jacobian, k.primal, k.dual = hessian, jacobian, primal[:k.n], dual[:k.m]
	if k.j.Entries() == k.m*k.n {
		k.full = jacobian[:k.m*k.n]
		return
	}
	if !k.expand {
		return
	}
	if k.full == nil {
		k.full = memory.Slab[float64](k.m * k.n)
	}
	for i := range k.m {
		row := k.full[i*k.n:][:k.n]
		columns, values := k.jacobianRow(i)
		if len(values) == len(row) {
			copy(row, values)
			continue
		}
		for p, j := range columns {
			row[j] = values[p]
		}
	}
}

func newMatrix(hessian, jacobian sparse.Pattern) matrix {
	return matrix{n: max(hessian.Lines(), 0), m: max(jacobian.Lines(), 0), h: hessian, j: jacobian}
}

func (k *matrix) order() int { return k.n + k.m }

// hessianRow returns row i of H left of the diagonal, and the diagonal entry.
func (k *matrix) hessianRow(i int) (columns []int32, values []float64, diagonal float64) {
	begin, end := k.h.Start[i], k.h.Start[i+1]
	if end > begin && int(k.h.Index[end-1]) == i {
		end--
		diagonal = k.hessian[end]
	}
	return k.h.Index[begin:end], k.hessian[begin:end], diagonal
}

func (k *matrix) jacobianRow(i int) (columns []int32, values []float64) {
	begin, end := k.j.Start[i], k.j.Start[i+1]
	return k.j.Index[begin:end], k.jacobian[begin:end]
}

// row returns row i of K left of the diagonal, and the diagonal entry.
func (k *matrix) row(i int) (columns []int32, values []float64, diagonal float64) {
	if i < k.n {
		columns, values, diagonal = k.hessianRow(i)
		return columns, values, diagonal + k.primal[i]
	}
	columns, values = k.jacobianRow(i - k.n)
	return columns, values, -k.dual[i-k.n]
}

// hasZeroLine reports whether a row of K is zero, which settles that it is singular.
func (k *matrix) hasZeroLine(work []float64) bool {
	k.largestInLines(work, nil)
	return slices.Contains(work, 0)
}

func (k *matrix) hasLargeFullHessian() bool {
	return k.h.Entries() == k.n*(k.n+1)/2 && k.h.Entries() >= minKernelEntries
}

func (k *matrix) hasFullJacobian() bool { return k.full != nil }

// addProduct adds alpha·J·x to y.
func (k *matrix) addProduct(y []float64, alpha float64, x []float64) {
	if k.hasFullJacobian() {
		kernel.GemvT(k.n, k.m, alpha, k.full, k.n, x, y)
		return
	}
	for i := range y {
		columns, values := k.jacobianRow(i)
		sum := 0.0
		for p, j := range columns {
			sum += values[p] * x[j]
		}
		y[i] += alpha * sum
	}
}

// addTransposedProduct adds alpha·Jᵀ·y to x.
func (k *matrix) addTransposedProduct(x []float64, alpha float64, y []float64) {
	if k.hasFullJacobian() {
		kernel.Gemv(k.n, k.m, alpha, k.full, k.n, y, x)
		return
	}
	for i, weight := range y {
		columns, values := k.jacobianRow(i)
		for p, j := range columns {
			x[j] += alpha * weight * values[p]
		}
	}
}
