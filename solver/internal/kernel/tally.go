package kernel

// Tally is one row of a symmetric system K·x = rhs, with what a backward error needs.
type Tally struct {
	X, Weight      float64 // Weight is the magnitude that X counts with
	Residual, Size float64 // rhs − K·x, and |rhs| + |K|·weight
}

// BothWays enters a block A of K, and its transpose, in the tallies of its rows and of its columns.
// A has m rows. Their tallies begin the four quarters of rows, in the order of Tally's fields.
func BothWays(m int, a []float64, lda int, rows []float64, columns []Tally) {
	if m > 0 && len(columns) > 0 {
		checkShape(a, m, len(columns), lda)
		checkShape(rows, m, 4, len(rows)/4)
		bothWays(m, a, lda, rows, columns)
	}
}
