package kernel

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

const (
	// gemvColumns is how many long columns Gemv reads side by side: few enough
	// for the hardware prefetcher to follow.
	gemvColumns = 8
	// gemvEntries is the size of the piece that Gemv takes when columns are
	// short. It fits the L1 cache.
	gemvEntries = 2048
)

// Gemv adds alpha·A·x to y, where A is m×n.
func Gemv(m, n int, alpha float64, a []float64, lda int, x, y []float64) {
	if m <= 0 || n <= 0 {
		return
	}
	checkShape(a, m, n, lda)
	x, y = x[:n:len(x)], y[:m:len(y)]
	step := n
	if m*n > gemvEntries {
		step = max(gemvColumns, gemvEntries/m)
	}
	for j := 0; j < n; j += step {
		gemv(alpha, a[j*lda:], lda, x[j:min(j+step, n)], y)
	}
}

// GemvT adds alpha·Aᵀ·x to y, where A is m×n.
func GemvT(m, n int, alpha float64, a []float64, lda int, x, y []float64) {
	if m <= 0 || n <= 0 {
		return
	}
	checkShape(a, m, n, lda)
	gemvT(alpha, a, lda, x[:m:len(x)], y[:n:len(y)])
}
