package sparse

import "slices"

// Layout maps a caller's list of entries, in any order and with repeats, to a pattern by rows.
type Layout struct {
	Pattern
	// Count is the length of the caller's list.
	Count int
	// Slot holds each listed entry's place in the pattern. It is nil when the list is the pattern itself.
	Slot []int32

	folded bool
	// rows and columns copy a short list that has matched, since a loop of solves brings it again.
	rows, columns []int32
}

// longestCopy is the length of list up to which such a copy takes no memory to speak of.
const longestCopy = 1 << 16

// Dense returns the layout of a full matrix, listed by rows.
func Dense(rows, columns int) Layout {
	return filled(rows, rows*columns, func(int) int { return columns })
}

// DenseLower returns the layout of a full lower triangle, listed by rows.
func DenseLower(order int) Layout {
	return filled(order, order*(order+1)/2, func(row int) int { return row + 1 })
}

func filled(rows, count int, length func(row int) int) Layout {
	storage := make([]int32, rows+1+count)
	pattern := Pattern{Start: storage[: rows+1 : rows+1], Index: storage[rows+1:]}
	for row := range rows {
		pattern.Start[row+1] = pattern.Start[row] + int32(length(row))
		line := pattern.Line(row)
		for column := range line {
			line[column] = int32(column)
		}
	}
	return Layout{Pattern: pattern, Count: count}
}

// Compress returns the layout of the listed entries. With fold, those above the diagonal move below it.
func Compress(lines int, rows, columns []int32, fold bool) Layout {
	layout := Layout{Count: len(rows), folded: fold}
	storage := make([]int32, lines+2+2*len(rows))
	start, index, slot := storage[:lines+2], storage[lines+2:][:len(rows)], storage[lines+2+len(rows):]
	for k := range rows {
		row, _ := layout.place(rows[k], columns[k])
		start[row+2]++
	}
	for row := range lines {
		start[row+2] += start[row+1]
	}
	sorted, identity := true, true
	for k := range rows {
		row, column := layout.place(rows[k], columns[k])
		at := start[row+1]
		start[row+1]++
		index[at], slot[k] = column, at
		identity = identity && int(at) == k
	}
	layout.Pattern, layout.Slot = Pattern{Start: start[:lines+1], Index: index}, slot
	for row := 0; row < lines && sorted; row++ {
		line := layout.Line(row)
		for k := 1; k < len(line); k++ {
			sorted = sorted && line[k-1] < line[k]
		}
	}
	if !sorted {
		layout.sortAndMerge(rows, columns)
	} else if identity {
		layout.Slot = nil
	}
	return layout
}

func (l *Layout) place(row, column int32) (int32, int32) {
	if l.folded && column > row {
		return column, row
	}
	return row, column
}

func (l *Layout) sortAndMerge(rows, columns []int32) {
	kept, from := int32(0), int32(0)
	for row := range l.Lines() {
		line := l.Index[from:l.Start[row+1]]
		from = l.Start[row+1]
		slices.Sort(line)
		kept += int32(copy(l.Index[kept:], slices.Compact(line)))
		l.Start[row+1] = kept
	}
	l.Index = l.Index[:kept]
	for k := range rows {
		row, column := l.place(rows[k], columns[k])
		at, _ := slices.BinarySearch(l.Line(int(row)), column)
		l.Slot[k] = l.Start[row] + int32(at)
	}
}

// Matches reports whether Compress would give this layout for the listed entries.
func (l *Layout) Matches(rows, columns []int32) bool {
	if len(rows) != l.Count {
		return false
	}
	if l.Remembers(rows, columns) {
		return true
	}
	for k := range rows {
		at := int32(k)
		if l.Slot != nil {
			at = l.Slot[k]
		}
		row, column := l.place(rows[k], columns[k])
		if at < l.Start[row] || at >= l.Start[row+1] || l.Index[at] != column {
			return false
		}
	}
	if l.Count <= longestCopy {
		l.rows, l.columns = append(l.rows[:0], rows...), append(l.columns[:0], columns...)
	}
	return true
}

// Remembers is a quick Matches, which knows only the last short list that has matched.
func (l *Layout) Remembers(rows, columns []int32) bool {
	return len(rows) == l.Count && Identical(rows, l.rows) && Identical(columns, l.columns)
}

// Gather sums the listed values into the pattern's order. It needs a Slot.
func (l *Layout) Gather(values, listed []float64) {
	listed = listed[:len(l.Slot)]
	if l.Count == len(l.Index) { // nothing is listed twice
		for k, at := range l.Slot {
			values[at] = listed[k]
		}
		return
	}
	clear(values)
	for k, at := range l.Slot {
		values[at] += listed[k]
	}
}
