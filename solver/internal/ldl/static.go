package ldl

import (
	"math"

	"malm/solver/internal/arena"
	"malm/solver/internal/team"
)

// staticPollRows is how many rows of a thin factor take well under a millisecond.
const staticPollRows = 1 << 12

// Static factorises a matrix without pairs row by row, in a fixed order. It needs the least memory
// where L has only a few entries in a column. It does not depend on the scaling.
type Static struct {
	permuted
	columns []column // and one that closes the last

	// The columns in which each row of L has entries, each after its descendants.
	reachStart, reach []int32

	rows    []int32   // of the entries of L
	factors []float64 // the entries of L
	inverse []float64 // D⁻¹
	size    int64

	// Borrowed while factorising: a row of the matrix, and the magnitude of what was subtracted from each diagonal entry.
	work, subtracted []float64
	low              *lowParts // nil until FactorizeTwofold
}

type column struct {
	start  int32 // where its entries begin
	filled int32 // rows that the factorisation has reached
	// allowed is as in blockNode.
	allowed int32
}

// NewStatic lays out the factors, in maxBytes at most unless that is 0.
func NewStatic(s *Symbolic, maxBytes int64, t *team.Team) (*Static, error) {
	const bytesPerEntry, bytesPerRow = 16, 24
	least := bytesPerEntry*s.blocks + bytesPerRow*int64(s.order())
	if err := CheckSize(least, maxBytes); err != nil {
		return nil, err
	}
	if s.blocks > math.MaxInt32 {
		return nil, &TooLargeError{Bytes: least, Limit: bytesPerEntry * math.MaxInt32}
	}
	defer s.arena.Release()
	f := &Static{columns: arena.Keep[column](s.arena, s.order()+1)}
	var err error
	if f.permuted, err = s.permute(s.leader, true, t); err != nil {
		return nil, err
	}
	f.size = f.bytes() + least
	if err := CheckSize(f.size, maxBytes); err != nil {
		return nil, err
	}
	for k, count := range s.counts {
		f.columns[k+1].start = f.columns[k].start + count
	}
	f.reachStart, f.reach = arena.Keep[int32](s.arena, s.order()+1), arena.Keep[int32](s.arena, int(s.blocks))
	f.factors, f.inverse = arena.Keep[float64](s.arena, int(s.blocks)), arena.Keep[float64](s.arena, s.order())
	f.rows = arena.Keep[int32](s.arena, int(s.blocks))
	if !f.findReach(s, t) {
		return nil, team.ErrInterrupted
	}
	return f, nil
}

// Bytes returns the memory that f holds.
func (f *Static) Bytes() int64 { return f.size }

// findReach walks the elimination tree from each entry up to its row, and lists the entries of L.
func (f *Static) findReach(s *Symbolic, t *team.Team) bool {
	order := s.order()
	seen, walk := arena.Scratch[int32](s.arena, order), arena.Scratch[int32](s.arena, order)
	for k := range int32(order) {
		seen[k] = k
		// The walks are stacked from the far end, so that each precedes the one that it ran into.
		top, earliest := order, k
		for _, e := range f.line(k) {
			length := 0
			earliest = min(earliest, e.index)
			for j := e.index; seen[j] != k; j = s.parent[j] {
				c := &f.columns[j]
				seen[j], walk[length], f.rows[c.start+c.filled] = k, j, k
				c.filled++
				length++
			}
			for ; length > 0; length-- {
				top--
				walk[top] = walk[length-1]
			}
		}
		if int(f.perm[k]) >= s.shape.positive() {
			f.columns[earliest].allowed++
		}
		f.reachStart[k+1] = f.reachStart[k] + int32(copy(f.reach[f.reachStart[k]:], walk[top:]))
		if interrupted(t, int(k)) {
			return false
		}
	}
	for k := range order {
		f.columns[k+1].allowed += f.columns[k].allowed
	}
	return true
}

// Solve overwrites x with A⁻¹x. work is at least as long.
func (f *Static) Solve(x, work []float64, t *team.Team) error {
	const batch = 1 << 16 // columns between polls
	y, order := work[:len(f.perm)], len(f.perm)
	for k, i := range f.perm {
		y[k] = x[i]
	}
	for begin := 0; begin < order; begin += batch {
		if f.forward(y, begin, min(begin+batch, order)); order > batch && t.Poll(0) {
			return team.ErrInterrupted
		}
	}
	for end := order; end > 0; end -= batch {
		if f.backward(y, max(end-batch, 0), end); order > batch && t.Poll(0) {
			return team.ErrInterrupted
		}
	}
	for k, i := range f.perm {
		x[i] = y[k]
	}
	return nil
}

// forward solves with columns of L·D.
func (f *Static) forward(y []float64, begin, end int) {
	rows, factors, p := f.rows, f.factors[:len(f.rows)], int(f.columns[begin].start)
	for j := begin; j < end; j++ {
		u := y[j]
		for last := int(f.columns[j+1].start); p < last; p++ {
			y[rows[p]] -= factors[p] * u
		}
		y[j] = u * f.inverse[j]
	}
}

// backward solves with rows of Lᵀ. The nearest one, which was computed last, enters each sum last.
func (f *Static) backward(y []float64, begin, end int) {
	rows, factors, p := f.rows, f.factors[:len(f.rows)], int(f.columns[end].start)-1
	for j := end - 1; j >= begin; j-- {
		u := y[j]
		for first := int(f.columns[j].start); p >= first; p-- {
			u -= factors[p] * y[rows[p]]
		}
		y[j] = u
	}
}
