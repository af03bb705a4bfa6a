package kernel

// StripWidth is the most columns in a strip: one row of them fits in registers.
const StripWidth = 8

// Triangle is a factorised diagonal block of order StripWidth or less,
// column-major with leading dimension StripWidth. It holds L below the diagonal
// and D⁻¹ on it. The rest is scratch space.
type Triangle [StripWidth * StripWidth]float64

// FactorTriangle overwrites the lower triangle of A, of order 1 ≤ n ≤ StripWidth,
// with L and D, and fills t. It returns the largest magnitude in L, skipping
// NaNs. It does not pivot, and saves the old triangle in backup for a caller that
// rejects the result.
func FactorTriangle(n int, a []float64, lda int, t, backup *Triangle) float64 {
	checkStrip(a, n, n, lda)
	return factorTriangle(n, a, lda, t, backup)
}

// SolveStrip overwrites the m×n matrix A with A·L⁻ᵀ·D⁻¹, for n ≤ StripWidth, and
// returns the largest magnitude in the result, skipping NaNs. It saves the old A
// in backup, with leading dimension m, for a caller that rejects the result.
func SolveStrip(m, n int, t *Triangle, a []float64, lda int, backup []float64) float64 {
	if m <= 0 || n <= 0 {
		return 0
	}
	checkStrip(a, m, n, lda)
	checkShape(backup, m, n, m)
	return solveStrip(m, n, t, a, lda, backup)
}

// ForwardStrip solves [L₁ 0; L₂ I]·y = x in place. [L₁; L₂] has len(x) rows and
// 1 ≤ n ≤ StripWidth columns, and only its entries below the diagonal are read.
func ForwardStrip(n int, l []float64, ld int, x []float64) {
	checkStrip(l, len(x), n, ld)
	_ = x[n-1]
	forwardStrip(n, l, ld, x)
}

// BackwardStrip solves the transpose of ForwardStrip's system.
func BackwardStrip(n int, l []float64, ld int, x []float64) {
	checkStrip(l, len(x), n, ld)
	_ = x[n-1]
	backwardStrip(n, l, ld, x)
}

// UpdateLower subtracts A·diag·Aᵀ from the entries on and below the diagonal of
// the m×n matrix C, for n ≤ m. A has m rows, and 1 ≤ len(diag) ≤ StripWidth
// columns. With overwrite, C counts as zero on entry. Unlike a Product it packs
// nothing, which is faster when A is small or thin.
func UpdateLower(m, n int, diag, a []float64, lda int, c []float64, ldc int, overwrite bool) {
	if n <= 0 {
		return
	}
	checkStrip(a, m, len(diag), lda)
	checkShape(c, m, n, ldc)
	if n > m {
		panic("kernel: more columns than rows")
	}
	updateLower(m, n, diag, a, lda, c, ldc, overwrite)
}

// AddSquares adds Σ weights[j]·A(i, j)² to each y[i]. A has 1 ≤ len(weights) ≤ StripWidth columns.
func AddSquares(weights, a []float64, lda int, y []float64) {
	if len(y) > 0 {
		checkStrip(a, len(y), len(weights), lda)
		addSquares(weights, a, lda, y)
	}
}

func checkStrip(a []float64, rows, cols, ld int) {
	if cols < 1 || cols > StripWidth {
		panic("kernel: strip too wide or empty")
	}
	checkShape(a, rows, cols, ld)
}
