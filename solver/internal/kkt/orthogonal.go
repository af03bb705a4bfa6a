package kkt

import (
	"math"

	"malm/solver/internal/kernel"
	"malm/solver/internal/sparse"
)

const (
	// leastDual stands in for a dual of zero. Refinement removes the difference.
	leastDual = 0x1p-200
	// A dense copy of a sparse J may have copyFactor times the entries of K, and copyAllowance more.
	copyFactor    = 16
	copyAllowance = 1 << 25
)

// orthogonal is the stable path for m ≫ n, in O(mn²). With diag(dual)^(−1/2)·J = Q·[R; 0], the rows
// of K can be turned into the n rows of R, with a dual of 1, and m − n rows that hold no variable.
//
// Householder's method exchanges both columns and rows here, as Powell and Reid showed that it must
// when the weights differ widely.
type orthogonal struct {
	weights []float64
	columns [][]float64 // of the weighted J, in pivot order; R above the diagonal, the reflectors from it on
	origin  []int32     // the variable of each column
	swapped []int32     // the row that was exchanged with each pivot row
	factor  []float64   // reflector k is I − factor[k]·v·vᵀ
	reduced matrix
	inner   wholePath
}

func (o *orthogonal) allocate(k *matrix, r *resources) (affordable bool, err error) {
	n, m := k.n, k.m
	if int64(m)*int64(n) > copyFactor*k.sparseEntries()+copyAllowance {
		return false, nil
	}
	if err := r.claim(8 * int64(m*(n+1)+2*n*n)); err != nil {
		return false, err
	}
	storage := make([]float64, m*n)
	o.columns, o.origin, o.swapped = make([][]float64, n), make([]int32, n), make([]int32, n)
	o.weights, o.factor = make([]float64, m), make([]float64, n)
	o.reduced = newMatrix(k.h, sparse.Dense(n, n).Pattern)
	o.reduced.jacobian, o.reduced.dual = make([]float64, n*n), make([]float64, n)
	for j := range n {
		o.columns[j], o.reduced.dual[j] = storage[j*m:][:m], 1
	}
	o.inner = wholePath{new(wholeDense), balanced}
	return true, nil
}

func (o *orthogonal) factorize(k *matrix, r *resources) (verdict, error) {
	if o.columns == nil {
		if affordable, err := o.allocate(k, r); !affordable {
			return unaffordable, err
		}
	}
	for j, column := range o.columns {
		clear(column)
		o.origin[j] = int32(j)
	}
	exact := 0
	for i, d := range k.dual {
		if d == 0 {
			exact++
		}
		o.weights[i] = 1 / math.Sqrt(max(d, leastDual))
		columns, values := k.jacobianRow(i)
		for p, j := range columns {
			o.columns[j][i] = o.weights[i] * values[p]
		}
	}
	if exact > k.n {
		return wrong, nil // those rows are dependent
	}
	clear(o.reduced.jacobian)
	for step := range k.n {
		if !o.reflect(step, r) {
			return wrong, ErrInterrupted
		}
	}
	o.reduced.hessian, o.reduced.primal = k.hessian, k.primal
	return o.inner.factorize(&o.reduced, r)
}

// reflect does one step of the factorisation, and stores a row of R. It returns false if interrupted.
func (o *orthogonal) reflect(step int, r *resources) bool {
	n, best, square := len(o.columns), step, -1.0
	for j := step; j < n; j++ {
		if own := kernel.Dot(o.columns[j][step:], o.columns[j][step:]); own > square {
			best, square = j, own
		}
	}
	o.columns[step], o.columns[best] = o.columns[best], o.columns[step]
	o.origin[step], o.origin[best] = o.origin[best], o.origin[step]
	v := o.columns[step][step:]
	row := 0
	for largest := kernel.MaxAbs(v); row+1 < len(v) && math.Abs(v[row]) != largest; {
		row++
	}
	o.swapped[step], v[0], v[row] = int32(step+row), v[row], v[0]

	norm, rowOfR := math.Copysign(math.Sqrt(square), v[0]), o.reduced.jacobian[step*n:]
	v[0] += norm
	o.factor[step], rowOfR[o.origin[step]] = 0, -norm
	if square >= 0x1p-1000 {
		o.factor[step] = 1 / (norm * v[0])
	}
	for j, products := step+1, 0; j < n; j++ {
		o.exchange(step, o.columns[j])
		o.applyReflector(step, o.columns[j])
		rowOfR[o.origin[j]] = o.columns[j][step]
		if products += len(v); products > pollProducts {
			if products = 0; r.team.Poll(0) {
				return false
			}
		}
	}
	return !r.team.Poll(0)
}

func (o *orthogonal) exchange(step int, y []float64) {
	y[step], y[o.swapped[step]] = y[o.swapped[step]], y[step]
}

func (o *orthogonal) applyReflector(step int, y []float64) {
	v := o.columns[step][step:]
	kernel.Axpy(-o.factor[step]*kernel.Dot(v, y[step:]), v, y[step:])
}

func (o *orthogonal) solve(k *matrix, r *resources, both []float64) error {
	y := both[k.n:]
	multiply(y, o.weights)
	for step := range k.n {
		o.exchange(step, y)
		o.applyReflector(step, y)
	}
	err := o.inner.solve(&o.reduced, r, both[:2*k.n])
	for i := k.n; i < k.m; i++ {
		y[i] = -y[i]
	}
	for step := k.n - 1; step >= 0; step-- {
		o.applyReflector(step, y)
		o.exchange(step, y)
	}
	multiply(y, o.weights)
	return err
}
