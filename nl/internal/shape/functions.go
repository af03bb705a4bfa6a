package shape

import (
	"math"
	"strconv"

	"malm/nl/internal/expr"
)

var unaryFunctions = [subMul]func(float64) float64{
	expr.Abs: math.Abs, expr.Floor: math.Floor, expr.Ceil: math.Ceil, expr.Exp: math.Exp, expr.Log: math.Log,
	expr.Log10: math.Log10, expr.Sin: math.Sin, expr.Cos: math.Cos, expr.Tan: math.Tan, expr.Asin: math.Asin,
	expr.Acos: math.Acos, expr.Atan: math.Atan, expr.Sinh: math.Sinh, expr.Cosh: math.Cosh, expr.Tanh: math.Tanh,
	expr.Asinh: math.Asinh, expr.Acosh: math.Acosh, expr.Atanh: math.Atanh,
	sign: func(a float64) float64 { return 1 - 2*truth(a < 0, a, a) },
}

var binaryFunctions = [subMul]func(a, b float64) float64{
	expr.Pow: power, expr.Atan2: math.Atan2, expr.Remainder: math.Mod, expr.Precision: toDigits,
	expr.Quotient:  func(a, b float64) float64 { return math.Trunc(a / b) },
	expr.Round:     func(a, b float64) float64 { return toPlaces(a, b, false) },
	expr.Trunc:     func(a, b float64) float64 { return toPlaces(a, b, true) },
	expr.Less:      func(a, b float64) float64 { return truth(a < b, a, b) },
	expr.LessEqual: func(a, b float64) float64 { return truth(a <= b, a, b) },
	expr.Equal:     func(a, b float64) float64 { return truth(a == b, a, b) },
	expr.NotEqual:  func(a, b float64) float64 { return truth(a != b, a, b) },
}

// truth is the value of a comparison of a and b, which has none if either has none.
func truth(holds bool, a, b float64) float64 {
	switch {
	case math.IsNaN(a) || math.IsNaN(b):
		return math.NaN()
	case holds:
		return 1
	}
	return 0
}

func choose(condition, a, b float64) float64 {
	switch {
	case condition == 0:
		return b
	case math.IsNaN(condition):
		return condition
	}
	return a
}

// Between 1/tame and tame, a power up to MaxExponent neither overflows nor underflows.
const tame = 1e30

// power splits off the exponent's whole part as math.Pow does, but skips its guards where they are not needed.
func power(a, b float64) float64 {
	if !(a > 1/tame && a < tame && math.Abs(b) <= MaxExponent) {
		return math.Pow(a, b)
	}
	whole, result := math.Floor(b+0.5), 1.0
	if fraction := b - whole; fraction == -0.5 {
		whole, result = whole-1, math.Sqrt(a)
	} else if fraction != 0 {
		result = math.Exp(fraction * math.Log(a))
	}
	factor := 1.0
	for k := int(math.Abs(whole)); k > 0; k, a = k>>1, a*a {
		if k&1 == 1 {
			factor *= a
		}
	}
	if whole < 0 {
		return result / factor
	}
	return result * factor
}

// powerBelow returns aᵇ from above = aᵇ⁺¹.
func powerBelow(a, b, above float64) float64 {
	const smallestNormal = 0x1p-1022
	if size := math.Abs(above); a != 0 && size >= smallestNormal && size <= math.MaxFloat64 {
		return above / a
	}
	return math.Pow(a, b)
}

// maxPlaces is more decimal places than any float64 needs.
const maxPlaces = 340

// inDecimal rounds in decimal digits, as the modelling languages do.
func inDecimal(a float64, format byte, digits int) float64 {
	var buffer [32]byte
	rounded, _ := strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], a, format, digits, 64)), 64)
	return rounded
}

func toDigits(a, digits float64) float64 {
	const all = 17
	if !(digits >= 1 && digits < all) {
		return a
	}
	return inDecimal(a, 'e', int(digits)-1)
}

// toPlaces rounds to so many places after the point, or towards 0.
func toPlaces(a, places float64, towardsZero bool) float64 {
	if !(math.Abs(places) < maxPlaces) {
		return a
	}
	round := func(a float64) float64 {
		if places > -1 {
			return inDecimal(a, 'f', int(places))
		}
		unit := math.Pow10(-int(places))
		return math.RoundToEven(a/unit) * unit
	}
	rounded := round(a)
	if towardsZero && math.Abs(rounded) > math.Abs(a) {
		return round(rounded - math.Copysign(math.Pow10(-int(places)), a))
	}
	return rounded
}
