// Package order finds elimination orders that keep the LDLᵀ factor of a sparse symmetric matrix small.
//
// A graph is the pattern of the matrix: both triangles, without the diagonal. Results depend on
// the graph and on Options.Factorizations alone, and memory is linear in the size of the graph.
//
// Best sets aside dense vertices and hanging trees, and orders the rest by up to three methods of
// rising cost: a sweep along a band, minimum degree, and nested dissection. Each runs only if the
// time that it is predicted to save in the factorisations exceeds its own.
package order

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"malm/solver/internal/sparse"
)

// ErrInterrupted is returned when Options.Poll asks to stop.
var ErrInterrupted = errors.New("the ordering was interrupted")

// Options says how much effort an ordering is worth.
type Options struct {
	// Factorizations is how many factorisations the ordering is expected to serve; 0 means 15.
	Factorizations int
	// Poll, unless nil, is called after every few hundred thousand entries read. True means stop.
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

// minCompressed is the size of graph below which even probing for structure costs more than it saves.
const minCompressed = 500

// Best returns the cheapest ordering among those that are worth their own cost to find.
func Best(graph sparse.Pattern, options Options) (Ordering, error) {
	if err := checkSize(graph.Lines(), len(graph.Index)); err != nil {
		return Ordering{}, err
	}
	b := budget(options.Factorizations)
	if b <= 0 {
		b = defaultFactorizations
	}
	g, w := unweighted(graph), &watch{poll: options.Poll}
	var ordering Ordering
	if c := findCore(g, w); !w.stopped {
		if perm := orderCore(c.graph, b, w); !w.stopped {
			ordering = evaluate(g, c.expand(perm), w)
		}
	}
	if w.stopped {
		return Ordering{}, ErrInterrupted
	}
	return ordering, nil
}

func checkSize(vertices, entries int) error {
	if size := int64(entries) + 4*int64(vertices); size > maxSize {
		return fmt.Errorf("the matrix is too large to order: off-diagonal entries + 4 × order is %d, above the limit of %d", size, maxSize)
	}
	return nil
}

// orderCore tries the cheapest method first, and shrinks the graph for the others where it can.
func orderCore(g *graph, b budget, w *watch) []int32 {
	if perm := orderBand(g, b, w); perm != nil || w.stopped {
		return perm
	}
	var merges []grouping
	for _, merge := range []func(*graph, *watch) (*graph, grouping){mergeRuns, mergePairs} {
		if g.size() < minCompressed {
			break
		}
		if merged, groups := merge(g, w); merged != nil {
			g, merges = merged, append(merges, groups)
		}
	}
	perm := cheapest(g, b, w)
	for _, groups := range slices.Backward(merges) {
		perm = groups.expand(perm)
	}
	return perm
}

// cheapest runs minimum degree, and dissection too if the factor is large enough to repay it.
func cheapest(g *graph, b budget, w *watch) []int32 {
	var m minimumDegree
	perm := m.order(g, g.size(), make([]int32, 0, g.size()), w)
	size := m.size
	if w.stopped || g.size() <= leafSize || !b.repaysDissection(g, size) {
		return perm
	}
	dissected := dissect(g, b, w)
	if w.stopped {
		return nil
	}
	if o := evaluate(g, dissected, w); (factorSize{o.Entries, o.Flops}).time() < size.time() {
		return o.Perm
	}
	return perm
}
