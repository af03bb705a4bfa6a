package ldl

import (
	"math"

	"malm/solver/internal/arena"
	"malm/solver/internal/team"
)

// staticPollRows is how many rows of a thin factor take well under a millisecond.
const staticPollRows = 1 << 12

// Static factorises row by row in a fixed order, with each pair as a 2×2 pivot. It has the least
// overhead where L has only a few entries in a column. It does not depend on the scaling.
type Static struct {
	permuted
	columns []column // one for each node, and one that closes the last

	// The nodes that each node's rows of L have entries in, each after its descendants.
	reachStart, reach []int32

	rows    []int32   // of the entries of L, once for a pair
	factors []float64 // the entries of L; those of a pair alternate
	inverse []float64 // D⁻¹ as in front.Front
	size    int64

	// Borrowed while factorising: one or two rows of the matrix, interleaved, and the magnitude
	// of what was subtracted from each diagonal entry.
	work, subtracted []float64
	low              *lowParts // nil until FactorizeTwofold
}

// column holds the one or two columns of L that belong to a node.
type column struct {
	first   int32 // position of the node's first index
	rows    int32 // where its row numbers begin
	factors int32 // where its entries begin
	filled  int32 // rows that the factorisation has reached
	// allowed is the number of indices of the negative block that the nodes up to this one hold or
	// touch. If those nodes give more negative pivots, the whole matrix has too many.
	allowed int32
	paired  bool
}

// NewStatic lays out the factors, in maxBytes at most unless that is 0.
func NewStatic(s *Symbolic, maxBytes int64, t *team.Team) (*Static, error) {
	const bytesPerBlock, bytesPerRow = 16, 48
	least := bytesPerBlock*s.blocks + bytesPerRow*int64(s.order())
	if err := CheckSize(least, maxBytes); err != nil {
		return nil, err
	}
	if 4*s.blocks > math.MaxInt32 {
		return nil, &TooLargeError{Bytes: least, Limit: bytesPerBlock * math.MaxInt32 / 4}
	}
	defer s.arena.Release()
	f := &Static{columns: arena.Keep[column](s.arena, len(s.leader)+1)}
	perm := arena.Keep[int32](s.arena, s.order())[:0]
	for node := range s.leader {
		perm = s.appendNode(perm, node)
		f.columns[node+1].first, f.columns[node].paired = int32(len(perm)), s.width(node) == 2
	}
	var err error
	if f.permuted, err = s.permute(perm, true, t); err != nil {
		return nil, err
	}
	if !f.findReach(s, t) {
		return nil, team.ErrInterrupted
	}
	last := f.columns[len(s.leader)]
	f.size = f.bytes() + 4*s.blocks + 4*int64(last.rows) + 8*int64(last.factors) + bytesPerRow*int64(s.order())
	if err := CheckSize(f.size, maxBytes); err != nil {
		return nil, err
	}
	f.factors, f.inverse = arena.Keep[float64](s.arena, int(last.factors)), arena.Keep[float64](s.arena, 2*len(perm))
	f.rows = arena.Keep[int32](s.arena, int(last.rows))
	if !f.listRows(t) {
		return nil, team.ErrInterrupted
	}
	return f, nil
}

// Bytes returns the memory that f holds.
func (f *Static) Bytes() int64 { return f.size }

// findReach walks the elimination tree from each entry up to its row, and sizes the columns.
func (f *Static) findReach(s *Symbolic, t *team.Team) bool {
	nodes := len(s.leader)
	f.reachStart, f.reach = arena.Keep[int32](s.arena, nodes+1), arena.Keep[int32](s.arena, int(s.blocks))
	scratch := arena.Scratch[int32](s.arena, s.order()+2*nodes)
	nodeAt, seen, walk := scratch[:s.order()], scratch[s.order():][:nodes], scratch[s.order()+nodes:]
	for node := range int32(nodes) {
		first, end := f.columns[node].first, f.columns[node+1].first
		nodeAt[first], nodeAt[end-1], seen[node] = node, node, node
		// The walks are stacked from the far end, so that each precedes the one that it ran into.
		top := nodes
		for k := first; k < end; k++ {
			earliest := node
			for _, e := range f.line(k) {
				length := 0
				earliest = min(earliest, nodeAt[e.index])
				for j := nodeAt[e.index]; seen[j] != node; j = s.parent[j] {
					seen[j], walk[length] = node, j
					f.columns[j].filled += end - first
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
		}
		f.reachStart[node+1] = f.reachStart[node] + int32(copy(f.reach[f.reachStart[node]:], walk[top:]))
		if interrupted(t, int(node)) {
			return false
		}
	}
	for node := range nodes {
		c, next := &f.columns[node], &f.columns[node+1]
		next.rows, next.factors = c.rows+c.filled, c.factors+c.filled*(next.first-c.first)
		next.allowed += c.allowed
	}
	return true
}

func (f *Static) listRows(t *team.Team) bool {
	for node := range len(f.columns) - 1 {
		f.columns[node].filled = 0
		first, end := f.columns[node].first, f.columns[node+1].first
		for _, j := range f.reach[f.reachStart[node]:f.reachStart[node+1]] {
			c := &f.columns[j]
			f.rows[c.rows+c.filled], f.rows[c.rows+c.filled+end-first-1] = first, end-1
			c.filled += end - first
		}
		if interrupted(t, node) {
			return false
		}
	}
	return true
}

// Solve overwrites x with A⁻¹x. work is at least as long.
func (f *Static) Solve(x, work []float64, t *team.Team) error {
	const batch = 1 << 16 // nodes between polls
	y, nodes := work[:len(f.perm)], len(f.columns)-1
	for k, i := range f.perm {
		y[k] = x[i]
	}
	for begin := 0; begin < nodes; begin += batch {
		if f.forward(y, f.columns[begin:min(begin+batch, nodes)+1]); nodes > batch && t.Poll(0) {
			return team.ErrInterrupted
		}
	}
	for end := nodes; end > 0; end -= batch {
		if f.backward(y, f.columns[max(end-batch, 0):end+1]); nodes > batch && t.Poll(0) {
			return team.ErrInterrupted
		}
	}
	for k, i := range f.perm {
		x[i] = y[k]
	}
	return nil
}

// forward solves with L·D, over all but the last of the given columns.
func (f *Static) forward(y []float64, columns []column) {
	rows, factors, inverses := f.rows, f.factors, f.inverse
	p, at := int(columns[0].rows), int(columns[0].factors)
	for node := range len(columns) - 1 {
		j, end := int(columns[node].first), int(columns[node+1].rows)
		u := y[j]
		if !columns[node].paired {
			for ; p < end; p, at = p+1, at+1 {
				y[rows[p]] -= factors[at] * u
			}
			y[j] = u * inverses[2*j]
			continue
		}
		v := y[j+1]
		for ; p < end; p, at = p+1, at+2 {
			y[rows[p]] -= factors[at+1]*v + factors[at]*u
		}
		last, off, first := inverses[2*j+2], inverses[2*j+1], inverses[2*j]
		y[j], y[j+1] = first*u+off*v, off*u+last*v
	}
}

// backward solves with Lᵀ. The nearest row, which was computed last, enters each sum last.
func (f *Static) backward(y []float64, columns []column) {
	rows, factors := f.rows, f.factors
	p, at := int(columns[len(columns)-1].rows)-1, int(columns[len(columns)-1].factors)-1
	for node := len(columns) - 2; node >= 0; node-- {
		j, begin := int(columns[node].first), int(columns[node].rows)
		u := y[j]
		if !columns[node].paired {
			for ; p >= begin; p, at = p-1, at-1 {
				u -= factors[at] * y[rows[p]]
			}
			y[j] = u
			continue
		}
		v := y[j+1]
		for ; p >= begin; p, at = p-1, at-2 {
			known := y[rows[p]]
			u -= factors[at-1] * known
			v -= factors[at] * known
		}
		y[j], y[j+1] = u, v
	}
}
