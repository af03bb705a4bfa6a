package order

import "slices"

const (
	// probes is how many vertices are examined to see whether a search of all would find anything.
	probes = 16
	// maxPairDegree covers a 27-point stencil twice; finding a partner costs its square.
	maxPairDegree = 64
	// pairSlack is how far the paired graph may exceed a perfect pairing in its number of edges.
	pairSlack = 1.1
)

// mostly reports whether more than half of a sample of n vertices pass the test.
func mostly(n int, test func(v int32) bool) bool {
	passed := 0
	for k := range uint32(probes) {
		if test(int32(scramble(k+1) % uint32(n))) {
			passed++
		}
	}
	return 2*passed > probes
}

// scramble is a fixed hash, which stands in for random numbers.
func scramble(x uint32) uint32 {
	x = (x ^ x>>16) * 0x9e3779b1
	x = (x ^ x>>15) * 0x9e3779b1
	return x ^ x>>16
}

// mergeRuns contracts runs of consecutive vertices that have the same neighbours, such as the
// unknowns at one node of a mesh or the rows at the quadrature points of one element.
// It returns a nil graph if runs are rare.
func mergeRuns(g *graph, w *watch) (*graph, grouping) {
	n := g.size()
	if !mostly(n, func(v int32) bool { return continuesRun(g, v) }) {
		return nil, grouping{}
	}
	leader, entries := w.ints(n), 0
	for v := range int32(n) {
		if continuesRun(g, v) {
			leader[v] = leader[v-1]
		} else {
			leader[v], entries = v, entries+int(g.degree(v))
		}
		w.spend(int(g.degree(v)))
	}
	groups := groupByLeader(leader, w)
	size := groups.size()
	start, index, weight := w.ints(size+1), w.ints(entries)[:0], w.ints(size)
	for k := range int32(size) {
		// The first vertex of a run speaks for it, at both ends of an edge.
		for _, u := range g.neighbours(groups.of(k)[0]) {
			if other := groups.group[u]; other != k && groups.of(other)[0] == u {
				index = append(index, other)
			}
		}
		start[k+1], weight[k] = int32(len(index)), int32(len(groups.of(k)))
	}
	return &graph{start: start, index: index, weight: weight}, groups
}

// continuesRun reports whether v has the neighbours of v − 1, apart from the two themselves.
func continuesRun(g *graph, v int32) bool {
	if v == 0 {
		return false
	}
	return slices.EqualFunc(g.neighbours(v-1), g.neighbours(v), func(a, b int32) bool {
		return a == b || a == v && b == v-1
	})
}

// mergePairs recognises a graph that is two layers of a smaller one, and contracts it to that.
// The KKT matrix of a discretised PDE is the model: each state lies beside its own equation.
// Separators cut both layers at the same place, so half the work finds them.
// It returns a nil graph if there is no such structure.
func mergePairs(g *graph, w *watch) (*graph, grouping) {
	n := g.size()
	p := pairing{graph: g, watch: w, leader: w.filled(n, none), paths: w.ints(n)}
	if !mostly(n, func(v int32) bool { return p.partner(v) != none }) {
		return nil, grouping{}
	}
	// Ties on the boundary resolve in the second sweep, when the interior is taken.
	perfect := 0
	for sweep := range 2 {
		for v := range int32(n) {
			if p.leader[v] != none || w.stopped {
				continue
			}
			if u := p.partner(v); u != none {
				p.leader[v], p.leader[u] = min(u, v), min(u, v)
				perfect += int(min(g.degree(u), g.degree(v))) - 1
			} else if sweep == 1 {
				p.leader[v] = v
			}
		}
	}
	if w.stopped {
		return nil, grouping{}
	}
	groups := groupByLeader(p.leader, w)
	merged, _ := groups.contract(g, nil, w)
	if float64(len(merged.index)) > pairSlack*float64(perfect) {
		return nil, grouping{}
	}
	return merged, groups
}

type pairing struct {
	*graph
	watch  *watch
	leader []int32 // none while unpaired
	paths  []int32 // zero between calls of partner
}

// partner returns the unpaired neighbour whose edge to v lies on the most cycles of length four,
// or none if there is a tie. An edge between the layers closes one with every other edge of v.
func (p *pairing) partner(v int32) int32 {
	list, paths := p.neighbours(v), p.paths
	if len(list) > maxPairDegree || slices.ContainsFunc(list, func(u int32) bool { return p.degree(u) > maxPairDegree }) {
		return none
	}
	for _, u := range list {
		for _, x := range p.neighbours(u) {
			paths[x]++
		}
	}
	paths[v] = 1
	best, most := int32(none), int32(0)
	for _, u := range list {
		if p.leader[u] != none {
			continue
		}
		cycles := -p.degree(u) // the paths through u itself
		for _, x := range p.neighbours(u) {
			cycles += paths[x]
		}
		if cycles > most {
			best, most = u, cycles
		} else if cycles == most {
			best = none
		}
	}
	for _, u := range list {
		for _, x := range p.neighbours(u) {
			paths[x] = 0
		}
	}
	p.watch.spend(len(list) * len(list))
	return best
}
