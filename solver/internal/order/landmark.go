package order

import (
	"math"

	"malm/solver/internal/arena"
)

// landmarks is one for each corner of a cube.
const landmarks = 8

// distances holds the number of edges from each landmark to one vertex.
type distances [landmarks]int32

// atlas finds separators without reading the graph. Along an edge, the distance from a landmark
// changes by at most one, so the vertices at one distance separate any subgraph. On regular meshes
// those are the diagonal planes, which are as good as any cut and cost next to nothing to find.
type atlas struct {
	place     []distances
	distance  []int32 // from the latest landmark; none where no search has been
	queue     []int32
	histogram []distances // the weight at each distance from each landmark; zero between uses
}

func newAtlas(n int, w *watch) atlas {
	return atlas{place: arena.Scratch[distances](w.arena, n), distance: w.filled(n, none), queue: w.ints(n)}
}

// search visits the unvisited component of root breadth first and returns its vertices, in memory
// that the next search reuses.
func (a *atlas) search(g *graph, root int32, w *watch) []int32 {
	queue, distance, end := a.queue, a.distance, 1
	queue[0], distance[root] = root, 0
	for head := 0; head < end; head++ {
		v := queue[head]
		next, list := distance[v]+1, g.neighbours(v)
		for _, u := range list {
			if distance[u] == none {
				distance[u], queue[end] = next, u
				end++
			}
		}
		if w.spend(len(list)) {
			break
		}
	}
	return queue[:end]
}

// survey places landmarks in a component that has just been searched. Each is far from the earlier
// ones and has few neighbours, as a corner has.
func (a *atlas) survey(g *graph, component []int32, w *watch) {
	nearest := w.ints(len(component))
	for k, v := range component {
		nearest[k] = a.distance[v]
	}
	for landmark := 0; landmark < landmarks && !w.stopped; landmark++ {
		root, far, degreeSquared := component[0], 0.0, 1.0
		for k, v := range component {
			a.distance[v] = none
			if d, s := float64(nearest[k]), float64(g.degree(v)); d*degreeSquared > far*s*s {
				root, far, degreeSquared = v, d, s*s
			}
		}
		reached := a.search(g, root, w)
		if depth := int(a.distance[reached[len(reached)-1]]); depth >= len(a.histogram) {
			a.histogram = make([]distances, depth+1)
		}
		for k, v := range component {
			d := a.distance[v]
			a.place[v][landmark] = d
			if landmark == 0 || d < nearest[k] {
				nearest[k] = d
			}
		}
	}
}

// contour is the set of vertices at one distance from a landmark.
type contour struct {
	landmark int
	distance int32
	balance
}

// bestContour returns the contour that cuts the part best.
func (a *atlas) bestContour(g *graph, part []int32) contour {
	low, high := a.place[part[0]], a.place[part[0]]
	var total int32
	histogram := a.histogram
	for _, v := range part {
		weight := g.weight[v]
		total += weight
		for l, d := range &a.place[v] {
			histogram[d][l] += weight
			if d < low[l] {
				low[l] = d
			}
			if d > high[l] {
				high[l] = d
			}
		}
	}
	var best contour
	lowest := math.Inf(1)
	for l := range landmarks {
		b := balance{right: total}
		for d := low[l]; d <= high[l]; d++ {
			b[left] += b[between]
			b[between], histogram[d][l] = histogram[d][l], 0
			b[right] -= b[between]
			if cost := b.cost(); cost < lowest {
				best, lowest = contour{l, d, b}, cost
			}
		}
	}
	return best
}

// sides writes the side of each vertex of the part.
func (a *atlas) sides(c contour, part []int32, side []uint8) {
	for k, v := range part {
		s := uint8(left)
		d := a.place[v][c.landmark]
		if d > c.distance {
			s = right
		}
		if d == c.distance {
			s = between
		}
		side[k] = s
	}
}
