package deriv

import (
	"math/bits"

	"malm/solver/internal/sparse"
)

// columns lists by columns the entries that differences will read.
type columns struct {
	// The pattern's indices are rows.
	sparse.Pattern
	// slot is the place of each entry among the caller's values.
	slot []int32
}

func (c columns) span(j int32) (from, to int32) { return c.Start[j], c.Start[j+1] }

// gather builds n columns from the entries that visit lists. It calls visit twice.
func gather(n int, visit func(add func(row, column, slot int32))) columns {
	start := make([]int32, n+1)
	visit(func(_, column, _ int32) { start[column+1]++ })
	for j := range n {
		start[j+1] += start[j]
	}
	c := columns{sparse.Pattern{Start: start, Index: make([]int32, start[n])}, make([]int32, start[n])}
	next := append([]int32(nil), start...)
	visit(func(row, column, slot int32) {
		c.Index[next[column]], c.slot[next[column]] = row, slot
		next[column]++
	})
	return c
}

// eachEntry visits a pattern that is stored by rows.
func eachEntry(p sparse.Pattern, visit func(row, column, slot int32)) {
	for i := range p.Lines() {
		for k := p.Start[i]; k < p.Start[i+1]; k++ {
			visit(int32(i), p.Index[k], k)
		}
	}
}

// colour splits the members into groups within which no two columns share a row. Each column in turn takes
// the lowest colour that none of its rows has yet. Line g of the result lists group g.
func colour(c sparse.Pattern, rows int, members []int32) sparse.Pattern {
	length, longest := make([]int, rows), 0
	for _, j := range members {
		for _, i := range c.Line(int(j)) {
			length[i]++
			longest = max(longest, length[i])
		}
	}
	colours, count := make([]int32, len(members)), 0
	if longest == len(members) {
		for count = range members {
			colours[count] = int32(count)
		}
		count = len(members)
	} else {
		p := newPalette(length, longest, len(members))
		for k, j := range members {
			colours[k] = p.take(c.Line(int(j)))
			count = max(count, int(colours[k])+1)
		}
	}
	return gather(count, func(add func(row, column, slot int32)) {
		for k, j := range members {
			add(j, colours[k], 0)
		}
	}).Pattern
}

// palette records the colours in each row: in a list if the row is short, and in a bit set if it is long.
// A search starts past the words that a long row has filled, so a dense row costs O(1) for each column.
type palette struct {
	start, end, listed []int32
	// set gives a long row's place in sets, and is −1 for a short row.
	set  []int32
	sets []colourSet
	// barred marks the colours that the short rows of the present column have.
	barred []uint64
}

type colourSet struct {
	words []uint64
	full  int
}

func newPalette(length []int, longest, members int) *palette {
	rows := len(length)
	p := &palette{start: make([]int32, rows), end: make([]int32, rows), set: make([]int32, rows),
		barred: make([]uint64, members/64+1)}
	// From this length on, a bit set takes about as much room as a list.
	long, total := max(16, longest/32), int32(0)
	for i, l := range length {
		p.start[i], p.end[i], p.set[i] = total, total, -1
		if l < long {
			total += int32(l)
			continue
		}
		p.set[i] = int32(len(p.sets))
		p.sets = append(p.sets, colourSet{})
	}
	p.listed = make([]int32, total)
	return p
}

// take returns the lowest colour that is free in all the rows, and records it in them.
func (p *palette) take(rows []int32) int32 {
	word := 0
	for _, i := range rows {
		if s := p.set[i]; s >= 0 {
			word = max(word, p.sets[s].full)
		}
		for _, c := range p.listed[p.start[i]:p.end[i]] {
			p.barred[c/64] |= 1 << (c % 64)
		}
	}
	for p.free(rows, word) == 0 {
		word++
	}
	chosen := int32(64*word + bits.TrailingZeros64(p.free(rows, word)))
	for _, i := range rows {
		if s := p.set[i]; s >= 0 {
			p.sets[s].add(chosen)
			continue
		}
		for _, c := range p.listed[p.start[i]:p.end[i]] {
			p.barred[c/64] = 0
		}
		p.listed[p.end[i]] = chosen
		p.end[i]++
	}
	return chosen
}

func (p *palette) free(rows []int32, word int) uint64 {
	used := p.barred[word]
	for _, i := range rows {
		if s := p.set[i]; s >= 0 && word < len(p.sets[s].words) {
			used |= p.sets[s].words[word]
		}
	}
	return ^used
}

func (s *colourSet) add(c int32) {
	for len(s.words) <= int(c/64) {
		s.words = append(s.words, 0)
	}
	s.words[c/64] |= 1 << (c % 64)
	for s.full < len(s.words) && ^s.words[s.full] == 0 {
		s.full++
	}
}

// occupied lists the columns that have entries and that keep accepts.
func (c columns) occupied(keep func(j int32) bool) []int32 {
	var list []int32
	for j := range int32(c.Lines()) {
		if c.Start[j] < c.Start[j+1] && keep(j) {
			list = append(list, j)
		}
	}
	return list
}
