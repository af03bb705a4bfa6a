package order

import (
	"cmp"
	"math"
	"slices"
)

// A vertex is dense if its degree exceeds both denseFactor·√n and denseShare·n. There are few such
// vertices unless the factor is nearly full anyway, so little is lost by eliminating them last.
const (
	denseFactor = 10
	denseShare  = 0.125
)

// core is what is left of a graph without the vertices whose place in the order is evident.
type core struct {
	graph  *graph
	vertex []int32 // the original number of each vertex of graph; nil if nothing was removed
	first  []int32 // trees hanging from the core, leaves first: they cause no fill in it
	last   []int32 // dense vertices, by rising degree
}

func findCore(g *graph, w *watch) core {
	n := int32(g.size())
	limit := int32(max(denseFactor*math.Sqrt(float64(n)), denseShare*float64(n)))
	c := core{graph: g, first: w.ints(int(n))[:0]}
	degree := w.ints(int(n)) // among the vertices that are left; negative once removed
	for v := range n {
		if degree[v] = g.degree(v); degree[v] > limit {
			c.last, degree[v] = append(c.last, v), none
		}
	}
	slices.SortStableFunc(c.last, func(a, b int32) int { return cmp.Compare(g.degree(a), g.degree(b)) })
	for _, v := range c.last {
		for _, u := range g.neighbours(v) {
			degree[u]--
		}
		if w.spend(int(g.degree(v))) {
			return c
		}
	}
	c.peel(g, degree)
	if removed := len(c.first) + len(c.last); removed > 0 {
		c.keep(g, degree, int(n)-removed, w)
	}
	return c
}

// peel removes vertices with at most one neighbour until there are none.
func (c *core) peel(g *graph, degree []int32) {
	for root := range int32(len(degree)) {
		for v := root; v != none && (degree[v] == 0 || degree[v] == 1); {
			next := int32(none)
			if degree[v] == 1 {
				list := g.neighbours(v)
				next = list[slices.IndexFunc(list, func(u int32) bool { return degree[u] >= 0 })]
				degree[next]--
			}
			c.first, degree[v] = append(c.first, v), none
			v = next
		}
	}
}

// keep builds the subgraph of the vertices that were not removed. It overwrites degree.
func (c *core) keep(g *graph, degree []int32, size int, w *watch) {
	c.vertex = w.ints(size)[:0]
	start, local := w.ints(size+1), degree
	for v, d := range degree {
		if d >= 0 {
			k := len(c.vertex)
			start[k+1], local[v] = start[k]+d, int32(k)
			c.vertex = append(c.vertex, int32(v))
		}
	}
	index := w.ints(int(start[size]))[:0]
	for _, v := range c.vertex {
		for _, u := range g.neighbours(v) {
			if k := local[u]; k >= 0 {
				index = append(index, k)
			}
		}
		if w.spend(int(g.degree(v))) {
			return
		}
	}
	c.graph = &graph{start: start, index: index, weight: g.weight[:size]}
}

// expand turns an order of the core into an order of the whole graph.
func (c *core) expand(perm []int32) []int32 {
	if c.vertex == nil {
		return perm
	}
	whole := c.first
	for _, v := range perm {
		whole = append(whole, c.vertex[v])
	}
	return append(whole, c.last...)
}
