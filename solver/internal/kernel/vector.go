package kernel

import "math"

// Dot returns xᵀy over the length of x.
func Dot(x, y []float64) float64 {
	if len(x) == 0 {
		return 0
	}
	return dot(x, y[:len(x):len(y)])
}

// Axpy adds alpha·x to y over the length of x.
func Axpy(alpha float64, x, y []float64) {
	if len(x) > 0 {
		axpy(alpha, x, y[:len(x):len(y)])
	}
}

// MaxAbs returns the largest magnitude in x, or 0 if x is empty. It skips NaNs.
func MaxAbs(x []float64) float64 {
	if len(x) == 0 {
		return 0
	}
	return maxAbs(x)
}

// AllFinite reports whether x holds no NaN and no infinity.
func AllFinite(x []float64) bool {
	const long = 32
	if len(x) >= long && dot(x, x) <= math.MaxFloat64 { // far quicker, and fails only with huge values
		return true
	}
	for _, value := range x {
		if !(math.Abs(value) <= math.MaxFloat64) {
			return false
		}
	}
	return true
}

// Prefetch starts to bring x into the cache, where the processor has a way to ask for that.
func Prefetch(x []float64) {
	if len(x) > 0 {
		prefetch(x)
	}
}

// Gemv adds alpha·A·x to y, where A is m×n.
func Gemv(m, n int, alpha float64, a []float64, lda int, x, y []float64) {
	if m <= 0 || n <= 0 {
		return
	}
	checkShape(a, m, n, lda)
	x, y = x[:n:len(x)], y[:m:len(y)]
	for j := 0; j < n; j += StripWidth {
		gemv(alpha, a[j*lda:], lda, x[j:min(j+StripWidth, n)], y)
	}
}

// GemvT adds alpha·Aᵀ·x to y, where A is m×n.
func GemvT(m, n int, alpha float64, a []float64, lda int, x, y []float64) {
	if m <= 0 || n <= 0 {
		return
	}
	checkShape(a, m, n, lda)
	x, y = x[:m:len(x)], y[:n:len(y)]
	for j := 0; j < n; j += StripWidth {
		gemvT(alpha, a[j*lda:], lda, x, y[j:min(j+StripWidth, n)])
	}
}
