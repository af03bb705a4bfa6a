//go:build amd64 && !noasm

package kernel

import "golang.org/x/sys/cpu"

// A tile is three vectors high, and as wide as a vector is long.
const (
	tileVectors = 3
	avx2Lanes   = 4
	avx512Lanes = 8
)

func bestSupported() instructionSet {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA:
		return portable
	case !x.HasAVX512F || !x.HasAVX512DQ || !x.HasAVX512VL || !x.HasBMI2:
		return avx2
	}
	return avx512
}

func tileShape() (height, width int) {
	switch active {
	case avx512:
		return tileVectors * avx512Lanes, avx512Lanes
	case avx2:
		return tileVectors * avx2Lanes, avx2Lanes
	}
	return portableHeight, portableWidth
}

func dot(x, y []float64) float64 {
	switch active {
	case avx512:
		return dotAVX512(len(x), &x[0], &y[0])
	case avx2:
		return dotAVX2(len(x), &x[0], &y[0])
	default:
		return dotPortable(x, y)
	}
}

func axpy(alpha float64, x, y []float64) {
	switch active {
	case avx512:
		axpyAVX512(len(x), alpha, &x[0], &y[0])
	case avx2:
		axpyAVX2(len(x), alpha, &x[0], &y[0])
	default:
		axpyPortable(alpha, x, y)
	}
}

func maxAbs(x []float64) float64 {
	switch active {
	case avx512:
		return maxAbsAVX512(len(x), &x[0])
	case avx2:
		return maxAbsAVX2(len(x), &x[0])
	default:
		return maxAbsPortable(x)
	}
}

func gemv(alpha float64, a []float64, lda int, x, y []float64) {
	switch active {
	case avx512:
		gemvAVX512(len(y), len(x), alpha, &a[0], lda, &x[0], &y[0])
	case avx2:
		gemvAVX2(len(y), len(x), alpha, &a[0], lda, &x[0], &y[0])
	default:
		gemvPortable(alpha, a, lda, x, y)
	}
}

func gemvT(alpha float64, a []float64, lda int, x, y []float64) {
	switch active {
	case avx512:
		gemvTAVX512(len(x), len(y), alpha, &a[0], lda, &x[0], &y[0])
	case avx2:
		gemvTAVX2(len(x), len(y), alpha, &a[0], lda, &x[0], &y[0])
	default:
		gemvTPortable(alpha, a, lda, x, y)
	}
}

func forwardStrip(n int, l []float64, ld int, x []float64) {
	switch active {
	case avx512:
		forwardStripAVX512(len(x), n, &l[0], ld, &x[0])
	case avx2:
		forwardStripAVX2(len(x), n, &l[0], ld, &x[0])
	default:
		forwardStripPortable(n, l, ld, x)
	}
}

func backwardStrip(n int, l []float64, ld int, x []float64) {
	switch active {
	case avx512:
		backwardStripAVX512(len(x), n, &l[0], ld, &x[0])
	case avx2:
		backwardStripAVX2(len(x), n, &l[0], ld, &x[0])
	default:
		backwardStripPortable(n, l, ld, x)
	}
}

func solveStrip(m, n int, t *Triangle, a []float64, lda int, backup []float64) float64 {
	switch active {
	case avx512:
		return solveStripAVX512(m, n, &t[0], &a[0], lda, &backup[0])
	case avx2:
		return solveStripAVX2(m, n, &t[0], &a[0], lda, &backup[0])
	default:
		return solveStripPortable(m, n, t, a, lda, backup)
	}
}

func updateLower(m, n int, diag, a []float64, lda int, c []float64, ldc int, overwrite bool) {
	switch active {
	case avx512:
		updateLowerAVX512(m, n, len(diag), &diag[0], &a[0], lda, &c[0], ldc, overwrite)
	case avx2:
		updateLowerAVX2(m, n, len(diag), &diag[0], &a[0], lda, &c[0], ldc, overwrite)
	default:
		updateLowerPortable(m, n, diag, a, lda, c, ldc, overwrite)
	}
}

func addSquares(weights, a []float64, lda int, y []float64) {
	switch active {
	case avx512:
		addSquaresAVX512(len(y), len(weights), &weights[0], &a[0], lda, &y[0])
	case avx2:
		addSquaresAVX2(len(y), len(weights), &weights[0], &a[0], lda, &y[0])
	default:
		addSquaresPortable(weights, a, lda, y)
	}
}

func addColumns(m int, a []float64, lda int, places []int32, c []float64, ldc int) {
	switch active {
	case avx512:
		addColumnsAVX512(m, len(places), &a[0], lda, &places[0], &c[0], ldc)
	case avx2:
		addColumnsAVX2(m, len(places), &a[0], lda, &places[0], &c[0], ldc)
	default:
		addColumnsPortable(m, a, lda, places, c, ldc)
	}
}

func bothWays(m int, a []float64, lda int, rows []float64, columns []Tally) {
	switch active {
	case avx512:
		bothWaysAVX512(m, len(columns), &a[0], lda, &rows[0], len(rows)/4, &columns[0].X)
	case avx2:
		bothWaysAVX2(m, len(columns), &a[0], lda, &rows[0], len(rows)/4, &columns[0].X)
	default:
		bothWaysPortable(m, a, lda, rows, columns)
	}
}

func addRowProducts(n int, a []float64, lda int, high, low []float64) {
	if active == portable {
		addRowProductsPortable(n, a, lda, high, low)
		return
	}
	addRowProductsAVX2(len(high), n, &a[0], lda, &a[len(high)-1], &high[0], &low[0])
}

func prefetch(x []float64) { prefetchLines(len(x), &x[0]) }

func pack(rows int, alpha float64, diag, a []float64, lda int, packed []float64, ldp int) {
	switch active {
	case avx512:
		packAVX512(rows, len(diag), alpha, &diag[0], &a[0], lda, &packed[0], ldp)
	case avx2:
		packAVX2(rows, len(diag), alpha, &diag[0], &a[0], lda, &packed[0], ldp)
	default:
		packPortable(rows, alpha, diag, a, lda, packed, ldp)
	}
}

func factorTriangle(n int, a []float64, lda int, t, backup *Triangle) float64 {
	if active == portable {
		return factorTrianglePortable(n, a, lda, t, backup)
	}
	return factorTriangleFMA(n, &a[0], lda, &t[0], &backup[0])
}

func (t *tile) multiply() {
	switch active {
	case avx512:
		tileAVX512(t.rows, t.columns, t.depth, &t.a[0], t.lda, &t.b[0], &t.c[0], t.ldc, t.overwrite)
	case avx2:
		tileAVX2(t.rows, t.columns, t.depth, &t.a[0], t.lda, &t.b[0], &t.c[0], t.ldc, t.overwrite)
	default:
		t.multiplyPortable()
	}
}
