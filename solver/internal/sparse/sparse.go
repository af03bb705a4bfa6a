// Package sparse stores the patterns of sparse matrices. Values live in plain slices beside them.
package sparse

// Pattern is a compressed pattern: line k, a row or a column, holds the entries
// Index[Start[k]:Start[k+1]], ascending and without repeats.
type Pattern struct {
	Start []int32
	Index []int32
}

// Lines returns the number of rows or columns that the pattern compresses.
func (p Pattern) Lines() int { return len(p.Start) - 1 }

// Line returns the indices in line k.
func (p Pattern) Line(k int) []int32 { return p.Index[p.Start[k]:p.Start[k+1]] }

// Entries returns the number of entries. The zero Pattern has none.
func (p Pattern) Entries() int {
	if len(p.Start) == 0 {
		return 0
	}
	return int(p.Start[p.Lines()])
}

// Diagonal returns the place of entry (k, k) in a lower triangle by rows, and whether there is one.
func (p Pattern) Diagonal(k int) (place int32, found bool) {
	last := p.Start[k+1] - 1
	return last, last >= p.Start[k] && int(p.Index[last]) == k
}
