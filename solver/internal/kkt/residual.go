package kkt

import (
	"math"

	"malm/solver/internal/kernel"
)

// negligibleShare of the largest entry in its block is added to the magnitude of each entry of a
// solution. Without it, a row whose terms should all be zero has a backward error of 1 for ever.
const negligibleShare = 0x1p-24

// The fields of a tally lie together because a sparse product needs all at once.
type tally = kernel.Tally

// startTallies enters the diagonal terms sign·diagonal of one block.
func startTallies(rows []tally, x, rhs, diagonal []float64, sign float64) {
	kernel.StartTallies(rows, x, rhs, diagonal, sign, negligibleShare*kernel.MaxAbs(x[:len(rows)]))
}

// tallyFullHessian enters an H that has all its entries.
func (k *matrix) tallyFullHessian(all []tally) {
	n := k.n
	x, weight, residual, size := k.local[:n], k.local[n:][:n], k.local[2*n:][:n], k.local[3*n:][:n]
	for i := range n {
		_, values, diagonal := k.hessianRow(i)
		kernel.BothWays(i, values, i, k.local[:4*n], all[i:i+1])
		own := &all[i]
		x[i], weight[i] = own.X, own.Weight
		residual[i], size[i] = own.Residual-diagonal*own.X, own.Size+math.Abs(diagonal)*own.Weight
	}
	for i := range n {
		all[i].Residual, all[i].Size = residual[i], size[i]
	}
}

// tallyElements enters a J that is made of elements.
func (k *matrix) tallyElements(all []tally) {
	for _, e := range k.elements {
		order := len(e.columns)
		x, weight, residual, size := k.local[:order], k.local[order:][:order], k.local[2*order:][:order], k.local[3*order:][:order]
		for at, j := range e.columns {
			x[at], weight[at], residual[at], size[at] = all[j].X, all[j].Weight, all[j].Residual, all[j].Size
		}
		kernel.BothWays(order, k.jacobian[e.values:], order, k.local[:4*order], all[k.n+int(e.first):][:e.rows])
		for at, j := range e.columns {
			all[j].Residual, all[j].Size = residual[at], size[at]
		}
	}
}

// tallyFull enters a full J. The kernels give the residuals, and each size is summed only until it
// shows its row to be within tolerance.
func (k *matrix) tallyFull(all []tally, x, work []float64, tolerance float64) {
	const batch = 64 // rows of J between checks of the variables
	clear(work)
	k.addTransposedProduct(work[:k.n], 1, x[k.n:])
	k.addProduct(work[k.n:], 1, x[:k.n])
	variables, rows := all[:k.n], all[k.n:]
	for i, product := range work[k.n:] {
		row, values := &rows[i], k.full[i*k.n:][:len(variables)]
		row.Residual -= product
		size, residual := row.Size, math.Abs(row.Residual)
		for j := 0; j < len(values) && residual > tolerance*size; j++ {
			size += math.Abs(values[j]) * variables[j].Weight
		}
		row.Size = size
	}
	for j := range variables {
		variables[j].Residual -= work[j]
	}
	for i := range rows {
		if i%batch == 0 && worstRatio(variables) <= tolerance {
			return
		}
		weight := rows[i].Weight
		for j, v := range k.full[i*k.n:][:len(variables)] {
			variables[j].Size += math.Abs(v) * weight
		}
	}
}

// worstRatio returns the largest ratio of a residual to its size; +Inf if one is not finite.
func worstRatio(all []tally) float64 {
	worst := 0.0
	for i := range all {
		if r := math.Abs(all[i].Residual); !(r <= worst*all[i].Size) {
			if worst = r / all[i].Size; !(worst < infinity) {
				return infinity
			}
		}
	}
	return worst
}

// compensateResiduals recomputes the residuals as if in twice the working precision.
func (k *matrix) compensateResiduals(all []tally, low, rhs []float64) {
	for i := range all {
		columns, values, _ := k.row(i)
		own := all[i].X
		sum, rest := rhs[i], 0.0
		if i < k.n {
			_, _, diagonal := k.hessianRow(i)
			sum, rest = subtractProduct(sum, rest, diagonal, own)
			sum, rest = subtractProduct(sum, rest, k.primal[i], own)
		} else {
			sum, rest = subtractProduct(sum, rest, -k.dual[i-k.n], own)
		}
		for p, j := range columns {
			sum, rest = subtractProduct(sum, rest, values[p], all[j].X)
			all[j].Residual, low[j] = subtractProduct(all[j].Residual, low[j], values[p], own)
		}
		all[i].Residual, low[i] = sum, rest
	}
	for i, rest := range low {
		all[i].Residual += rest
	}
}

// subtractProduct returns high + low − a·b, again as an unevaluated sum.
func subtractProduct(high, low, a, b float64) (float64, float64) {
	sum := kernel.Twofold{High: high, Low: low}.Plus(kernel.ExactProduct(-a, b))
	return sum.High, sum.Low
}
