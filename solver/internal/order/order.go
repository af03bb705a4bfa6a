// Package order finds elimination orders that keep the LDLᵀ factor of a sparse symmetric matrix small.
//
// A graph is the pattern of the matrix: both triangles, without the diagonal. Results depend on
// the graph and on Options.Factorizations alone, and memory is linear in the size of the graph.
package order

import (
	"errors"
	"fmt"
	"math"

	"malm/solver/internal/sparse"
)

// ErrInterrupted is returned when Options.Poll asks to stop.
var ErrInterrupted = errors.New("the ordering was interrupted")

// Options says how much effort an ordering is worth.
type Options struct {
	// Factorizations is how many factorisations the ordering is expected to serve; 0 means 15.
	Factorizations int
	// Poll, unless nil, is called every few milliseconds of work. True means stop.
	Poll func() bool
}

// Ordering is an elimination order with the shape of the factor L that it gives.
type Ordering struct {
	Perm    []int32 // Perm[k] is the vertex eliminated k-th; a postorder of the elimination tree
	Parent  []int32 // the elimination tree in the new numbering, -1 at roots
	Counts  []int32 // entries below the diagonal in each column of L, in the new numbering
	Entries int64   // the sum of Counts
	Flops   float64 // operations in one factorisation: the sum of c(c + 2) over Counts
}

// maxSize bounds the adjacency entries plus four times the vertices, so that positions in the
// quotient graph, and sums of degrees, fit in an int32.
const maxSize = math.MaxInt32

// Best returns the cheapest ordering among those that are worth their own cost to find.
func Best(graph sparse.Pattern, options Options) (Ordering, error) {
	if size := int64(len(graph.Index)) + 4*int64(graph.Lines()); size > maxSize {
		return Ordering{}, fmt.Errorf("the matrix is too large to order: off-diagonal entries + 4 × order is %d, above the limit of %d", size, maxSize)
	}
	g, w := unweighted(graph), &watch{poll: options.Poll}
	c := findCore(g, w)
	if w.stopped {
		return Ordering{}, ErrInterrupted
	}
	var m minimumDegree
	perm := m.order(c.graph, c.graph.size(), make([]int32, 0, c.graph.size()), w)
	if w.stopped {
		return Ordering{}, ErrInterrupted
	}
	ordering := evaluate(g, c.expand(perm), w)
	if w.stopped {
		return Ordering{}, ErrInterrupted
	}
	return ordering, nil
}
