//go:build !amd64 || noasm

package kernel

func bestSupported() instructionSet { return portable }

func tileShape() (height, width int) { return portableHeight, portableWidth }

func dot(x, y []float64) float64 {
	return dotPortable(x, y)
}

func axpy(alpha float64, x, y []float64) {
	axpyPortable(alpha, x, y)
}

func maxAbs(x []float64) float64 {
	return maxAbsPortable(x)
}

func gemv(alpha float64, a []float64, lda int, x, y []float64) {
	gemvPortable(alpha, a, lda, x, y)
}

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

func pack(rows int, alpha float64, diag, a []float64, lda int, packed []float64, ldp int) {
	packPortable(rows, alpha, diag, a, lda, packed, ldp)
}

func factorTriangle(n int, a []float64, lda int, t, backup *Triangle) float64 {
	return factorTrianglePortable(n, a, lda, t, backup)
}

func (t *tile) multiply() { t.multiplyPortable() }

func addSquares(weights, a []float64, lda int, y []float64) { addSquaresPortable(weights, a, lda, y) }

func addColumns(m int, a []float64, lda int, places []int32, c []float64, ldc int) {
	addColumnsPortable(m, a, lda, places, c, ldc)
}

func bothWays(m int, a []float64, lda int, rows []float64, columns []Tally) {
	bothWaysPortable(m, a, lda, rows, columns)
}

func addRowProducts(n int, a []float64, lda int, high, low []float64) {
	addRowProductsPortable(n, a, lda, high, low)
}

func prefetch([]float64) {}
