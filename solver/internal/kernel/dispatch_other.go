//go:build !amd64 || noasm

package kernel

// These have assembly of their own only on amd64. The products and solves among them call the vector
// kernels, and so use NEON on arm64.

func gemvT(alpha float64, a []float64, lda int, x, y []float64) {
	gemvTPortable(alpha, a, lda, x, y)
}

func forwardStrip(n int, l []float64, ld int, x []float64) {
	forwardStripPortable(n, l, ld, x)
}

func backwardStrip(n int, l []float64, ld int, x []float64) {
	backwardStripPortable(n, l, ld, x)
}

func solveStrip(m, n int, t *Triangle, a []float64, lda int, backup []float64) float64 {
	return solveStripPortable(m, n, t, a, lda, backup)
}

func updateLower(m, n int, diag, a []float64, lda int, c []float64, ldc int, overwrite bool) {
	updateLowerPortable(m, n, diag, a, lda, c, ldc, overwrite)
}

func factorTriangle(n int, a []float64, lda int, t, backup *Triangle) float64 {
	return factorTrianglePortable(n, a, lda, t, backup)
}

func addSquares(weights, a []float64, lda int, y []float64) { addSquaresPortable(weights, a, lda, y) }

func bothWays(m int, a []float64, lda int, rows []float64, columns []Tally) {
	bothWaysPortable(m, a, lda, rows, columns)
}

func addRowProducts(n int, a []float64, lda int, high, low []float64) {
	addRowProductsPortable(n, a, lda, high, low)
}

func prefetch([]float64) {}
