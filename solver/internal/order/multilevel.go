package order

const (
	// coarsestSize is small enough for several trial cuts and large enough to hold a good one.
	coarsestSize = 80
	// trialCuts is how many cuts are grown in the coarsest graph.
	trialCuts = 4
	// Coarsening stops when a level keeps more than this share of the vertices, or of the edges:
	// the levels together then stay linear in the graph.
	stalledVertices = 0.9
	stalledEdges    = 0.95
)

// multilevel finds a separator of g by cutting a coarsened graph and refining on the way back.
// strength weighs the entries of g.index by the edges of the finest graph that they stand for.
func (r *refiner) multilevel(g *graph, strength []int32, w *watch) cut {
	if g.size() <= coarsestSize || w.stopped {
		return r.bestGrownCut(g, w)
	}
	groups := groupByLeader(matchHeavyEdges(g, strength, w), w)
	coarse, sums := groups.contract(g, strength, w)
	if float64(coarse.size()) > stalledVertices*float64(g.size()) || float64(len(coarse.index)) > stalledEdges*float64(len(g.index)) {
		return r.bestGrownCut(g, w)
	}
	rough := r.multilevel(coarse, sums, w)
	c := cut{side: make([]uint8, g.size()), balance: rough.balance}
	for v, k := range groups.group {
		c.side[v] = rough.side[k]
	}
	r.refine(g, &c, w)
	return c
}

// matchHeavyEdges pairs each vertex with the free neighbour that is tied to it most strongly for
// its weight, and returns the leaders of the pairs.
func matchHeavyEdges(g *graph, strength []int32, w *watch) []int32 {
	leader := w.filled(g.size(), none)
	heaviest := max(2*g.totalWeight()/coarsestSize, 2) // twice the mean in the coarsest graph
	for v := range int32(g.size()) {
		if leader[v] != none {
			continue
		}
		mate, room := v, heaviest-g.weight[v]
		var tie, weight int64 = 0, 1
		for at := g.start[v]; at < g.start[v+1]; at++ {
			u := g.index[at]
			if leader[u] == none && g.weight[u] <= room && int64(strength[at])*weight > tie*int64(g.weight[u]) {
				mate, tie, weight = u, int64(strength[at]), int64(g.weight[u])
			}
		}
		leader[v], leader[mate] = v, v
		w.spend(int(g.degree(v)))
	}
	return leader
}

func (r *refiner) bestGrownCut(g *graph, w *watch) cut {
	var best cut
	queue := make([]int32, 0, g.size())
	for trial := range uint32(trialCuts) {
		c := growCut(g, int32(scramble(trial)%uint32(g.size())), queue, w)
		r.refine(g, &c, w)
		if trial == 0 || c.cost() < best.cost() {
			best = c
		}
	}
	return best
}

// growCut grows the left side breadth first from seed, until it is as heavy as the right.
// The frontier is the separator.
func growCut(g *graph, seed int32, queue []int32, w *watch) cut {
	c := cut{side: filled(nil, g.size(), uint8(right)), balance: balance{right: g.totalWeight()}}
	move := func(v int32, to uint8) {
		c.balance[c.side[v]] -= g.weight[v]
		c.balance[to] += g.weight[v]
		c.side[v] = to
	}
	for head := 0; c.balance[left] < c.balance[right] && !w.stopped; head++ {
		if head == len(queue) {
			for c.side[seed] != right {
				seed = (seed + 1) % int32(g.size())
			}
			queue = append(queue, seed)
		}
		v := queue[head]
		move(v, left)
		for _, u := range g.neighbours(v) {
			if c.side[u] == right {
				move(u, between)
				queue = append(queue, u)
			}
		}
		w.spend(int(g.degree(v)))
	}
	return c
}
