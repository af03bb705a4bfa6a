package kkt

import (
	"math"

	"malm/solver/internal/kernel"
	"malm/solver/internal/sparse"
)

// negligibleShare of the largest entry in its block is added to the magnitude of each entry of a
// solution. Without it, a row whose terms should all be zero has a backward error of 1 for ever.
const negligibleShare = 0x1p-24

// tally is one row of K·x = rhs. Its fields lie together because a sparse product needs all at once.
type tally struct {
	x, weight      float64 // weight is the magnitude that x counts with
	residual, size float64 // rhs − K·x, and |rhs| + |K|·weight
}

// startTallies enters the diagonal terms sign·diagonal of one block.
func startTallies(rows []tally, x, rhs, diagonal []float64, sign float64) {
	x, rhs, diagonal = x[:len(rows)], rhs[:len(rows)], diagonal[:len(rows)]
	floor := negligibleShare * kernel.MaxAbs(x)
	for i, v := range x {
		row, weight := &rows[i], math.Abs(v)+floor
		row.x, row.weight = v, weight
		row.residual, row.size = rhs[i]-sign*diagonal[i]*v, math.Abs(rhs[i])+math.Abs(diagonal[i])*weight
	}
}

// tallyBlock enters a block of K and its transpose. Its rows are those of all from first on.
func tallyBlock(all []tally, first int, block sparse.Pattern, values []float64) {
	if block.Lines() <= 0 {
		return
	}
	index, at := block.Index[:entries(block)], int32(0)
	values = values[:len(index)]
	for i, end := range block.Start[1:] {
		row := &all[first+i]
		x, weight, residual, size := row.x, row.weight, row.residual, row.size
		for ; at < end; at++ {
			v, other := values[at], &all[index[at]]
			magnitude := math.Abs(v)
			residual -= v * other.x
			size += magnitude * other.weight
			other.residual -= v * x
			other.size += magnitude * weight
		}
		// This overwrites what an entry on the diagonal added for its transpose.
		row.residual, row.size = residual, size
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
		row.residual -= product
		size, residual := row.size, math.Abs(row.residual)
		for j := 0; j < len(values) && residual > tolerance*size; j++ {
			size += math.Abs(values[j]) * variables[j].weight
		}
		row.size = size
	}
	for j := range variables {
		variables[j].residual -= work[j]
	}
	for i := range rows {
		if i%batch == 0 && worstRatio(variables, work) <= tolerance {
			return
		}
		weight := rows[i].weight
		for j, v := range k.full[i*k.n:][:len(variables)] {
			variables[j].size += math.Abs(v) * weight
		}
	}
}

// worstRatio stores the residuals, and returns the largest ratio of one to its size; +Inf if one is not finite.
func worstRatio(all []tally, residuals []float64) float64 {
	worst := 0.0
	residuals = residuals[:len(all)]
	for i := range all {
		residuals[i] = all[i].residual
		if r := math.Abs(all[i].residual); !(r <= worst*all[i].size) {
			if worst = r / all[i].size; !(worst < infinity) {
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
		own := all[i].x
		sum, rest := rhs[i], 0.0
		if i < k.n {
			_, _, diagonal := k.hessianRow(i)
			sum, rest = subtractProduct(sum, rest, diagonal, own)
			sum, rest = subtractProduct(sum, rest, k.primal[i], own)
		} else {
			sum, rest = subtractProduct(sum, rest, -k.dual[i-k.n], own)
		}
		for p, j := range columns {
			sum, rest = subtractProduct(sum, rest, values[p], all[j].x)
			all[j].residual, low[j] = subtractProduct(all[j].residual, low[j], values[p], own)
		}
		all[i].residual, low[i] = sum, rest
	}
	for i, rest := range low {
		all[i].residual += rest
	}
}

// subtractProduct returns high + low − a·b, again as an unevaluated sum.
func subtractProduct(high, low, a, b float64) (float64, float64) {
	product := float64(a * b) // the conversion forbids fusing, which would spoil the error terms
	sum := high - product
	taken := high - sum
	return sum, low + ((high - (sum + taken)) + (taken - product)) - math.FMA(a, b, -product)
}
