package kernel

// StripWidth is the most columns that SolveStrip takes: they fit in registers.
const StripWidth = 8

// Triangle is a factorised diagonal block of order StripWidth or less,
// column-major with leading dimension StripWidth. It holds L below the diagonal
// and D⁻¹ on it.
type Triangle [StripWidth * StripWidth]float64

// SolveStrip overwrites the m×n matrix A with A·L⁻ᵀ·D⁻¹, for n ≤ StripWidth, and
// returns the largest magnitude in the result, skipping NaNs. It saves the old A
// in backup, with leading dimension m, for a caller that rejects the result.
func SolveStrip(m, n int, t *Triangle, a []float64, lda int, backup []float64) float64 {
	if m <= 0 || n <= 0 {
		return 0
	}
	if n > StripWidth {
		panic("kernel: strip too wide")
	}
	checkShape(a, m, n, lda)
	checkShape(backup, m, n, m)
	return solveStrip(m, n, t, a, lda, backup)
}
