package kkt

import (
	"math"

	"malm/solver/internal/kernel"
)

// negligibleShare of the largest entry in its block is added to the magnitude of each entry of a
// solution. Without it, a row whose terms should all be zero has a backward error of 1 for ever.
const negligibleShare = 0x1p-24

// weigh sets the magnitudes that the entries of x count with in a backward error.
func (k *matrix) weigh(weights, x []float64) {
	for _, block := range [...][2]int{{0, k.n}, {k.n, k.order()}} {
		part := x[block[0]:block[1]]
		floor, target := negligibleShare*kernel.MaxAbs(part), weights[block[0]:block[1]]
		for i, v := range part {
			target[i] = math.Abs(v) + floor
		}
	}
}

// residualAndSize sets residual to rhs − K·x, and size to |rhs| + |K|·weights.
func (k *matrix) residualAndSize(residual, size, x, weights, rhs []float64) {
	residual, size, weights = residual[:len(x)], size[:len(x)], weights[:len(x)]
	for i, own := range x {
		columns, values, diagonal := k.row(i)
		weight := weights[i]
		sum, total := rhs[i]-diagonal*own, math.Abs(rhs[i])+math.Abs(diagonal)*weight
		values = values[:len(columns)]
		for p, j := range columns {
			v := values[p]
			sum -= v * x[j]
			residual[j] -= v * own
			v = math.Abs(v)
			total += v * weights[j]
			size[j] += v * weight
		}
		residual[i], size[i] = sum, total
	}
}

// compensatedResidual sets residual to rhs − K·x as if in twice the working precision.
func (k *matrix) compensatedResidual(residual, low, x, rhs []float64) {
	for i, own := range x {
		columns, values, diagonal := k.row(i)
		sum, rest := subtractProduct(rhs[i], 0, diagonal, own)
		for p, j := range columns {
			sum, rest = subtractProduct(sum, rest, values[p], x[j])
			residual[j], low[j] = subtractProduct(residual[j], low[j], values[p], own)
		}
		residual[i], low[i] = sum, rest
	}
	for i, rest := range low {
		residual[i] += rest
	}
}

// subtractProduct returns high + low − a·b, again as an unevaluated sum.
func subtractProduct(high, low, a, b float64) (float64, float64) {
	product := float64(a * b) // the conversion forbids fusing, which would spoil the error terms
	sum := high - product
	taken := high - sum
	return sum, low + ((high - (sum + taken)) + (taken - product)) - math.FMA(a, b, -product)
}
