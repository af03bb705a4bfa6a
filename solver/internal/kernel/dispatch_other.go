package kernel

func bestSupported() instructionSet { return portable }

func tileShape() (height, width int) { return portableHeight, portableWidth }

func dot(x, y []float64) float64 { return dotPortable(x, y) }

func axpy(alpha float64, x, y []float64) { axpyPortable(alpha, x, y) }

func maxAbs(x []float64) float64 { return maxAbsPortable(x) }

func gemv(alpha float64, a []float64, lda int, x, y []float64) {
	gemvPortable(alpha, a, lda, x, y)
}

func gemvT(alpha float64, a []float64, lda int, x, y []float64) {
	gemvTPortable(alpha, a, lda, x, y)
}

func solveStrip(m, n int, t *Triangle, a []float64, lda int, backup []float64) float64 {
	return solveStripPortable(m, n, t, a, lda, backup)
}

func packRows(rows, depth int, a []float64, lda int, packed []float64) {
	packRowsPortable(rows, depth, a, lda, packed)
}

func packScaled(rows int, alpha float64, diag, a []float64, lda int, packed []float64) {
	packPortable(portableWidth, rows, alpha, diag, a, lda, packed)
}

func (t *tile) multiply() { t.multiplyPortable() }
