package order

import "slices"

// probes is how many vertices are examined to see whether a search of all would find anything.
const probes = 16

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
