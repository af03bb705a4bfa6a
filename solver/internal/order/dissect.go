package order

import (
	"slices"

	"malm/solver/internal/arena"
)

const (
	// leafSize is the number of vertices below which minimum degree does as well as dissection.
	leafSize = 120
	// leavesPerTask take about a millisecond.
	leavesPerTask = 32
	// A multilevel cut must cost this share of a contour's, or less, for the method to be used on
	// the halves as well.
	clearWin = 0.9
)

// dissector orders a graph by nested dissection: the two sides of a separator first, each in the
// same way, and the separator last.
type dissector struct {
	// coarse serves one multilevel cut after another, whose graphs would otherwise pile up.
	coarse *arena.Arena
	extractor
	budget budget
	watch  *watch

	atlas   atlas
	refiner refiner
	side    []uint8
	scratch []int32

	perm   []int32
	leaves [][]int32 // the parts of perm that are left to minimum degree
}

// extractor copies parts of a graph.
type extractor struct {
	graph *graph
	sub   graph   // the part being worked on
	local []int32 // a vertex's number in sub; none between uses
	halo  []int32
}

// cutUp places all the separators of g, unless w stops it.
func cutUp(g *graph, b budget, w *watch) *dissector {
	n := g.size()
	d := &dissector{extractor: extractor{graph: g}, budget: b, watch: w, atlas: newAtlas(n, w),
		side: arena.Scratch[uint8](w.arena, n), scratch: w.ints(n)}
	perm := w.ints(n)[:0]
	for v := range int32(n) {
		if d.atlas.distance[v] != none || w.stopped {
			continue
		}
		begin := len(perm)
		perm = append(perm, d.atlas.search(g, v, w)...)
		component := perm[begin:]
		if len(component) == n {
			for k := range component {
				component[k] = int32(k) // the graph's own order is the kindest to the cache
			}
		}
		if len(component) > leafSize {
			d.atlas.survey(g, component, w)
		}
		d.order(component, untested)
	}
	d.perm = perm
	return d
}

// finish orders the leaves, and returns the order of all the vertices, unless w stops it.
func (d *dissector) finish(w *watch) []int32 {
	workers := make([]*leafOrderer, w.team.Threads())
	batches := slices.Collect(slices.Chunk(d.leaves, leavesPerTask))
	w.share(len(batches), func(task, worker int, own *watch) {
		if workers[worker] == nil {
			workers[worker] = &leafOrderer{extractor: extractor{graph: d.graph}}
		}
		for _, part := range batches[task] {
			workers[worker].order(part, own)
		}
	})
	return d.perm
}

// terrain is what the cuts above a part have shown of the graph.
type terrain int

const (
	untested  terrain = iota
	regular           // contours are as good as multilevel cuts
	irregular         // contours are clearly worse
)

// order moves the separators of part to their places. Each side of a cut has at most 11/12 of
// the weight, so the recursion is under 250 calls deep.
func (d *dissector) order(part []int32, known terrain) {
	if d.watch.spend(landmarks * len(part)) {
		return
	}
	if len(part) <= leafSize {
		d.leaves = append(d.leaves, part)
		return
	}
	c, known := d.separate(part, known)
	if !c.acceptable() {
		d.leaves = append(d.leaves, part)
		return
	}
	lefts, rights := d.arrange(part, c.side)
	d.order(part[:lefts], known)
	d.order(part[lefts:lefts+rights], known)
}

// separate cuts the part, with as much effort as the separator's share of the factorisation repays.
func (d *dissector) separate(part []int32, known terrain) (cut, terrain) {
	contour := d.atlas.bestContour(d.graph, part)
	c := cut{side: d.side[:len(part)], balance: contour.balance}
	d.atlas.sides(contour, part, c.side)
	if known == regular && c.acceptable() {
		return c, known
	}
	entries := len(d.graph.index) / d.graph.size() * len(part)
	repaid := d.budget.repaysMultilevel(c.balance[between], len(part), entries, known == irregular)
	if !repaid && known == untested {
		return c, known
	}
	d.extract(part, false, d.watch)
	rough := c.cost()
	d.refiner.refine(&d.sub, &c, d.watch)
	if !repaid {
		return c, known
	}
	lasting := d.watch.arena
	if d.coarse == nil { // the first such part is the largest
		d.coarse = arena.New(arena.Scratch[float64](lasting, 4*len(d.sub.index)+8*len(part)), 0)
	}
	d.coarse.Release()
	d.watch.arena = d.coarse
	other := d.refiner.multilevel(&d.sub, d.watch.filled(len(d.sub.index), 1), d.watch)
	d.watch.arena = lasting
	if other.cost() < c.cost() {
		c = other
	}
	if c.cost() <= clearWin*rough {
		known = irregular
	} else if known == untested {
		known = regular
	}
	return c, known
}

// arrange sorts the part by side, and returns how many vertices are on the left and on the right.
func (d *dissector) arrange(part []int32, side []uint8) (lefts, rights int) {
	var count [3]int
	for _, s := range side {
		count[s]++
	}
	next := [3]int{0, count[left], count[left] + count[right]}
	for k, s := range side {
		d.scratch[next[s]] = part[k]
		next[s]++
	}
	copy(part, d.scratch)
	return count[left], count[right]
}

// leafOrderer is the memory that one thread needs for leaves.
type leafOrderer struct {
	extractor
	method minimumDegree
	perm   []int32
}

// order uses minimum degree. The separators around the leaf count in the degrees, or the
// vertices beside them would look cheap and go first.
func (l *leafOrderer) order(part []int32, w *watch) {
	l.extract(part, true, w)
	l.perm = l.method.order(&l.sub, len(part), l.perm[:0], w)
	for k, v := range l.perm {
		l.perm[k] = part[v]
	}
	copy(part, l.perm)
}

// extract copies the subgraph of the part to d.sub. With a halo, the neighbours of the part follow
// its own vertices, without the edges among themselves.
func (d *extractor) extract(part []int32, withHalo bool, w *watch) {
	if d.local == nil {
		d.local = w.filled(d.graph.size(), none)
	}
	g, local, n := d.graph, d.local, int32(len(part))
	entries := 0
	for k, v := range part {
		local[v], entries = int32(k), entries+int(g.degree(v))
	}
	start := append(reserved(d.sub.start, len(part)+1, w)[:0], 0)
	index, weight, halo := reserved(d.sub.index, entries, w)[:0], reserved(d.sub.weight, len(part), w)[:0], d.halo[:0]
	for _, v := range part {
		for _, u := range g.neighbours(v) {
			if local[u] == none {
				if !withHalo {
					continue
				}
				local[u], halo = n+int32(len(halo)), append(halo, u)
			}
			index = append(index, local[u])
		}
		start, weight = append(start, int32(len(index))), append(weight, g.weight[v])
		w.spend(int(g.degree(v)))
	}
	for _, v := range part {
		local[v] = none
	}
	for _, v := range halo {
		local[v], weight = none, append(weight, g.weight[v])
	}
	d.sub, d.halo = graph{start: start, index: index, weight: weight}, halo
	if len(halo) > 0 {
		mirrorHalo(&d.sub, n)
	}
}

// mirrorHalo gives the vertices from n on their lists, by transposing the lists of the others.
func mirrorHalo(g *graph, n int32) {
	size := g.size()
	g.start = slices.Grow(g.start, size+1-int(n))[:size+2]
	clear(g.start[n+1:])
	for _, u := range g.index {
		if u >= n {
			g.start[u+2]++
		}
	}
	g.start[n+1] = g.start[n]
	for u := int(n); u < size; u++ {
		g.start[u+2] += g.start[u+1]
	}
	total := int(g.start[size+1])
	g.index = slices.Grow(g.index, total-len(g.index))[:total]
	for v := range n {
		for _, u := range g.neighbours(v) {
			if u >= n {
				g.index[g.start[u+1]] = v
				g.start[u+1]++
			}
		}
	}
	g.start = g.start[:size+1]
}
