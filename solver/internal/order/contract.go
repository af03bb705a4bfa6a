package order

// grouping partitions the vertices of a graph into the vertices of a smaller one.
type grouping struct {
	group   []int32 // of each vertex
	start   []int32 // group k is members[start[k]:start[k+1]]
	members []int32
}

// groupByLeader groups the vertices with the same leader, which is the lowest-numbered of them.
// It takes over the memory of leader.
func groupByLeader(leader []int32, w *watch) grouping {
	group, count := leader, int32(0)
	for v, l := range leader {
		if int(l) == v {
			group[v] = count
			count++
		} else {
			group[v] = group[l]
		}
	}
	start, members := w.ints(int(count)+2), w.ints(len(group))
	for _, k := range group {
		start[k+2]++
	}
	for k := range count {
		start[k+2] += start[k+1]
	}
	for v, k := range group {
		members[start[k+1]] = int32(v)
		start[k+1]++
	}
	return grouping{group: group, start: start[:count+1], members: members}
}

func (p grouping) size() int { return len(p.start) - 1 }

func (p grouping) of(k int32) []int32 { return p.members[p.start[k]:p.start[k+1]] }

// expand replaces each group in perm by its members.
func (p grouping) expand(perm []int32, w *watch) []int32 {
	whole := w.ints(len(p.members))[:0]
	for _, k := range perm {
		whole = append(whole, p.of(k)...)
	}
	return whole
}

// contract returns the graph of the groups, and the sums over its edges of strength, which weighs the entries of g.index.
func (p grouping) contract(g *graph, strength []int32, w *watch) (*graph, []int32) {
	n := p.size()
	start, weight := w.ints(n+1), w.ints(n)
	index, slot := w.ints(len(g.index)), w.filled(n, none)
	sums := w.ints(len(strength))
	var end int32
	for k := range int32(n) {
		begin := end
		for _, v := range p.of(k) {
			weight[k] += g.weight[v]
			for at := g.start[v]; at < g.start[v+1]; at++ {
				other := p.group[g.index[at]]
				if other == k {
					continue
				}
				if slot[other] < begin {
					slot[other], index[end] = end, other
					end++
				}
				sums[slot[other]] += strength[at]
			}
			w.spend(int(g.degree(v)))
		}
		start[k+1] = end
	}
	return &graph{start: start, index: index[:end], weight: weight}, sums[:end]
}
