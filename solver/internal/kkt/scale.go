package kkt

import "math"

// maxScaleExponent keeps products of scaled entries far from overflow.
const maxScaleExponent = 120

// inverseRoot returns a power of two near size^(−1/2), for size ≥ 0.
func inverseRoot(size float64) float64 {
	const bias, fractionBits = 1023, 52
	exponent := int(math.Float64bits(size)>>fractionBits&0x7ff) - bias
	exponent = min(max(-(exponent+1)>>1, -maxScaleExponent), maxScaleExponent)
	return math.Float64frombits(uint64(exponent+bias) << fractionBits)
}

// balanceBlocks finds the symmetric scaling that brings the two diagonal blocks of K to size 1, line
// by line, and lets J grow as it may.
//
// Pivoting then takes large entries of J first, as 2×2 pivots, and those change each diagonal block
// only by terms of its own size. So a dual of 1e-16 on redundant rows is not lost in rounding, as it
// would be beside J·H⁻¹·Jᵀ, nor is H beside Jᵀ·J/dual.
func (k *matrix) balanceBlocks(scale []float64) {
	for i := range k.n {
		columns, values, diagonal := k.row(i)
		largest := math.Abs(diagonal)
		for p, j := range columns {
			size := math.Abs(values[p])
			if size > largest {
				largest = size
			}
			if size > scale[j] {
				scale[j] = size
			}
		}
		scale[i] = largest
	}
	copy(scale[k.n:], k.dual)
	for i, size := range scale {
		scale[i] = inverseRoot(size)
	}
}

func multiply(x, scale []float64) {
	x = x[:len(scale)]
	for i, s := range scale {
		x[i] *= s
	}
}

// largestInLines finds the largest magnitude in each row of K, after scaling unless scale is nil.
func (k *matrix) largestInLines(largest, scale []float64) {
	for i := range largest {
		columns, values, diagonal := k.row(i)
		own := 1.0
		if scale != nil {
			own = scale[i]
		}
		best := math.Abs(diagonal) * (own * own)
		for p, j := range columns {
			size := math.Abs(values[p])
			if scale != nil {
				size *= own * scale[j]
			}
			if size > best {
				best = size
			}
			if size > largest[j] {
				largest[j] = size
			}
		}
		largest[i] = best
	}
}

// equilibrate finds a symmetric scaling that brings the largest entry of each row towards 1. Each
// pass of Ruiz's iteration halves the logarithm of what is left.
func (k *matrix) equilibrate(scale, work []float64, passes int) {
	k.largestInLines(scale, nil)
	for i, size := range scale {
		scale[i] = inverseRoot(size)
	}
	for range passes - 1 {
		k.largestInLines(work, scale)
		for i, size := range work {
			if size > 0 {
				scale[i] *= inverseRoot(size)
			}
		}
	}
}
