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
	"cmp"
	"fmt"
	"math"
	"sync/atomic"

	"malm/solver/internal/arena"
	"malm/solver/internal/sparse"
	"malm/solver/internal/team"
)

// Options says how much effort an ordering is worth.
type Options struct {
	// Factorizations is how many factorisations the ordering is expected to serve; 0 means 15.
	Factorizations int
	// Team, unless nil, shares the work, and is polled after every few hundred thousand entries read.
	Team *team.Team
	// Arena, unless nil, gives the scratch space, which the caller releases.
	Arena *arena.Arena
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

// minSharedEntries is the size of graph from which a second thread pays.
const minSharedEntries = 100_000

// Best returns the cheapest ordering among those that are worth their own cost to find.
func Best(graph sparse.Pattern, options Options) (Ordering, error) {
	if err := checkSize(graph.Lines(), len(graph.Index)); err != nil {
		return Ordering{}, err
	}
	b := budget(options.Factorizations)
	if b <= 0 {
		b = defaultFactorizations
	}
	w := &watch{team: options.Team, arena: options.Arena}
	g := unweighted(graph, w)
	var ordering Ordering
	if c := findCore(g, w); !w.stopped {
		ordering = c.order(g, b, w)
	}
	if w.stopped {
		return Ordering{}, cmp.Or(w.err, team.ErrInterrupted)
	}
	return ordering, nil
}

func checkSize(vertices, entries int) error {
	if size := int64(entries) + 4*int64(vertices); size > maxSize {
		return fmt.Errorf("the matrix is too large to order: off-diagonal entries + 4 × order is %d, above the limit of %d", size, maxSize)
	}
	return nil
}

// order tries the cheapest method first, and shrinks the core for the others where it can.
func (c *core) order(whole *graph, b budget, w *watch) Ordering {
	var runs grouping
	complete := func(perm []int32) Ordering {
		if w.stopped {
			return Ordering{}
		}
		if runs.group != nil {
			perm = runs.expand(perm, w)
		}
		return evaluate(whole, c.expand(perm), w)
	}
	g := c.graph
	if perm := orderBand(g, b, w); perm != nil || w.stopped {
		return complete(perm)
	}
	if g.size() >= minCompressed {
		if merged, groups := mergeRuns(g, w); merged != nil {
			g, runs = merged, groups
		}
	}
	byDegree, size, dissected := candidates(g, b, w)
	if dissected == nil {
		return complete(byDegree)
	}
	// Dissection usually wins by more than what lies outside the core adds to it.
	o := complete(dissected)
	if o.size().time() < size.time()+(factorSize{entries: int64(len(c.first))}).time() {
		return o
	}
	if other := complete(byDegree); other.size().time() <= o.size().time() {
		return other
	}
	return o
}

func (o *Ordering) size() factorSize { return factorSize{o.Entries, o.Flops} }

// candidates runs minimum degree, and dissection too if the factor is large enough to repay it.
// On a mesh, where it usually is, a second thread begins the dissection before that is known.
func candidates(g *graph, b budget, w *watch) (byDegree []int32, size factorSize, dissected []int32) {
	var needless atomic.Bool
	var d *dissector
	methods := [...]func(*watch){
		func(own *watch) {
			var m minimumDegree
			byDegree = m.order(g, g.size(), own.ints(g.size())[:0], own)
			size = m.size
			needless.Store(g.size() <= leafSize || !b.repaysDissection(g, size))
		},
		func(own *watch) {
			if own.needless = &needless; !needless.Load() {
				d = cutUp(g, b, own)
			}
		},
	}
	if len(g.index) >= minSharedEntries && g.isEven() {
		w.share(len(methods), func(task, _ int, own *watch) { methods[task](own) })
	} else if methods[0](w); !w.stopped {
		methods[1](w)
		w.needless = nil
	}
	if w.stopped || needless.Load() {
		return byDegree, size, nil
	}
	return byDegree, size, d.finish(w)
}
