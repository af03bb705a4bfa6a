package kernel

import "math"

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

// StartTallies begins those of x, with the weights |x| + floor, and enters the diagonal terms sign·diagonal, for sign = ±1.
func StartTallies(rows []Tally, x, rhs, diagonal []float64, sign, floor float64) {
	startTallies(rows, x[:len(rows)], rhs[:len(rows)], diagonal[:len(rows)], sign, floor)
}

// TallySparse enters a block of K, and its transpose. Row i of the block has the entries from start[i] to
// start[i+1], and is row first + i of all. The assembly trusts its indices.
func TallySparse(all []Tally, first int, start, index []int32, values []float64) {
	if len(start) > 1 {
		entries := start[len(start)-1]
		tallySparse(all, all[first:][:len(start)-1], start, index[:entries], values[:entries])
	}
}

func startTalliesPortable(rows []Tally, x, rhs, diagonal []float64, sign, floor float64) {
	for i, v := range x {
		row, weight := &rows[i], math.Abs(v)+floor
		row.X, row.Weight = v, weight
		row.Residual, row.Size = rhs[i]-sign*diagonal[i]*v, math.Abs(rhs[i])+math.Abs(diagonal[i])*weight
	}
}

func tallySparsePortable(all, rows []Tally, start, index []int32, values []float64) {
	at := start[0]
	for i, end := range start[1:] {
		row := &rows[i]
		x, weight, residual, size := row.X, row.Weight, row.Residual, row.Size
		for ; at < end; at++ {
			v, other := values[at], &all[index[at]]
			magnitude := math.Abs(v)
			residual -= v * other.X
			size += magnitude * other.Weight
			other.Residual -= v * x
			other.Size += magnitude * weight
		}
		// This overwrites what an entry on the diagonal added for its transpose.
		row.Residual, row.Size = residual, size
	}
}
