//go:build !(amd64 || arm64) || noasm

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

func pack(rows int, alpha float64, diag, a []float64, lda int, packed []float64, ldp int) {
	packPortable(rows, alpha, diag, a, lda, packed, ldp)
}

func (t *tile) multiply() { t.multiplyPortable() }

func addColumns(m int, a []float64, lda int, places []int32, c []float64, ldc int) {
	addColumnsPortable(m, a, lda, places, c, ldc)
}
