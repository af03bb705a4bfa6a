package kernel

import "math"

// Twofold is a number in twice the working precision: the unevaluated sum of its parts.
// The conversions in its methods forbid fusing, which would spoil the error terms.
type Twofold struct{ High, Low float64 }

// Plus returns a + b, and leaves it to Normal to bring the low part below the last bit of the high one.
func (a Twofold) Plus(b Twofold) Twofold {
	x, y := float64(a.High), float64(b.High)
	sum := x + y
	added := sum - x
	return Twofold{sum, a.Low + ((x - (sum - added)) + (y - added) + b.Low)}
}

// Normal returns the same number, with the high part rounded from the whole.
func (a Twofold) Normal() Twofold { return Twofold{High: a.High}.Plus(Twofold{High: a.Low}) }

// Negated returns −a.
func (a Twofold) Negated() Twofold { return Twofold{-a.High, -a.Low} }

// Times returns the product of two normal numbers.
func (a Twofold) Times(b Twofold) Twofold {
	product := float64(a.High * b.High)
	return Twofold{product, math.FMA(a.High, b.High, -product) + (a.High*b.Low + a.Low*b.High)}
}

// Inverse returns the reciprocal of a normal number.
func (a Twofold) Inverse() Twofold {
	guess := 1 / a.High
	return Twofold{guess, guess * (math.FMA(-a.High, guess, 1) - a.Low*guess)}
}

// ExactProduct returns a·b without rounding.
func ExactProduct(a, b float64) Twofold {
	product := float64(a * b)
	return Twofold{product, math.FMA(a, b, -product)}
}

// AddRowProducts adds to high[i] + low[i] the product of row i of A with its last row, in twice the
// working precision. A has len(high) rows and n columns.
func AddRowProducts(n int, a []float64, lda int, high, low []float64) {
	if len(high) > 0 && n > 0 {
		checkShape(a, len(high), n, lda)
		checkShape(low, len(high), 1, 0)
		addRowProducts(n, a, lda, high, low)
	}
}

// SubtractRows subtracts yᵢ times each row of a sparse matrix from high + low, in twice the working precision, and adds
// the magnitudes of those terms to size. Row i has the entries from start[i] to start[i+1]. The assembly trusts its indices.
func SubtractRows(high, low, size []float64, start, index []int32, values, y []float64) {
	if len(y) > 0 {
		entries := start[len(y)]
		subtractRows(high, low[:len(high)], size[:len(high)], start, index[:entries], values[:entries], y)
	}
}

func subtractRowsPortable(high, low, size []float64, start, index []int32, values, y []float64) {
	for i, weight := range y {
		for k := start[i]; k < start[i+1] && weight != 0; k++ {
			j, term := index[k], ExactProduct(-weight, values[k])
			total := Twofold{high[j], low[j]}.Plus(term)
			high[j], low[j] = total.High, total.Low
			size[j] += math.Abs(term.High)
		}
	}
}
