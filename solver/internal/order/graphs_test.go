package order

import (
	"math/rand/v2"
	"slices"

	"malm/solver/internal/sparse"
	"pgregory.net/rapid"
)

// edges collects a graph as adjacency lists, in any order and with repeats.
type edges [][]int32

func (e edges) join(a, b int) {
	if a != b {
		e[a], e[b] = append(e[a], int32(b)), append(e[b], int32(a))
	}
}

func (e edges) clique(vertices ...int) {
	for k, a := range vertices {
		for _, b := range vertices[:k] {
			e.join(a, b)
		}
	}
}

func (e edges) pattern() sparse.Pattern {
	p := sparse.Pattern{Start: []int32{0}}
	for _, list := range e {
		slices.Sort(list)
		p.Index = append(p.Index, slices.Compact(list)...)
		p.Start = append(p.Start, int32(len(p.Index)))
	}
	return p
}

func span(from, to int) []int {
	var s []int
	for v := from; v < to; v++ {
		s = append(s, v)
	}
	return s
}

// stencil calls visit for each pair of neighbours in a grid, and returns the number of points.
func stencil(side, dimensions int, visit func(a, b int)) int {
	n := 1
	for range dimensions {
		n *= side
	}
	for stride := 1; stride < n && visit != nil; stride *= side {
		for v := range n {
			if v/stride%side < side-1 {
				visit(v, v+stride)
			}
		}
	}
	return n
}

func grid(side, dimensions int) edges {
	e := make(edges, stencil(side, dimensions, nil))
	stencil(side, dimensions, e.join)
	return e
}

// gridControl is the KKT graph of distributed control: states, controls, and a row for each point.
func gridControl(side, dimensions int) edges {
	n := stencil(side, dimensions, nil)
	e := make(edges, 3*n)
	stencil(side, dimensions, func(a, b int) { e.join(a, 2*n+b); e.join(b, 2*n+a) })
	for v := range n {
		e.join(v, 2*n+v)
		e.join(n+v, 2*n+v)
	}
	return e
}

// triangles is a square mesh with one diagonal in each cell.
func triangles(side int) edges {
	e := grid(side, 2)
	for v := range side * (side - 1) {
		if v%side > 0 {
			e.join(v, v+side-1)
		}
	}
	return e
}

// collocation is the KKT graph of two quartic states and a cubic control, with 20 rows an element.
func collocation(count int) edges {
	states := 4*count + 1
	rows := 2*states + 4*count
	e := make(edges, rows+20*count)
	for k := range count {
		both := append(span(4*k, 4*k+5), span(states+4*k, states+4*k+5)...)
		control := span(2*states+4*k, 2*states+4*k+4)
		e.clique(both...)
		e.clique(control...)
		for point := 10 * k; point < 10*k+10; point++ {
			for _, v := range both {
				e.join(rows+point, v)
			}
			for _, v := range slices.Concat(both, control) {
				e.join(rows+10*count+point, v)
			}
		}
	}
	return e
}

// hangingChain is a banded KKT graph whose last vertex is a dense row.
func hangingChain(links int) edges {
	n := links + 1
	e := make(edges, 2*n+links+1)
	for k := range n {
		e.join(k, n+k)
		e.join(n+k, len(e)-1)
		if k < links {
			for _, v := range []int{k, k + 1, n + k, n + k + 1} {
				e.join(2*n+k, v)
			}
		}
	}
	return e
}

// fullJacobian joins each of m rows to each of n variables.
func fullJacobian(n, m int) edges {
	e := make(edges, n+m)
	for v := range n {
		for row := range m {
			e.join(v, n+row)
		}
	}
	return e
}

// hubs is a path with an extra vertex over each stretch of it.
func hubs(count, reach int) edges {
	n := count * reach
	e := make(edges, n+count)
	for v := range n {
		e.join(v, min(v+1, n-1))
		e.join(v, n+v/reach)
	}
	return e
}

// scattered joins random points of the unit cube to those nearby, about eight each.
func scattered(side int) edges {
	random := rand.New(rand.NewPCG(1, 2))
	points := make([][3]float64, side*side*side)
	cells := map[[3]int][]int{}
	e := make(edges, len(points))
	const radius = 1.3
	for v := range points {
		var cell [3]int
		for axis := range cell {
			points[v][axis] = random.Float64() * float64(side) / radius
			cell[axis] = int(points[v][axis])
		}
		for k := range 27 {
			for _, u := range cells[[3]int{cell[0] + k%3 - 1, cell[1] + k/3%3 - 1, cell[2] + k/9 - 1}] {
				x, y, z := points[u][0]-points[v][0], points[u][1]-points[v][1], points[u][2]-points[v][2]
				if x*x+y*y+z*z < 1 {
					e.join(u, v)
				}
			}
		}
		cells[cell] = append(cells[cell], v)
	}
	return e
}

// drawGraph mixes what the orderings treat specially: meshes, cliques, hubs, twins and loose parts.
func drawGraph(t *rapid.T) (sparse.Pattern, *rand.Rand) {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	var e edges
	switch rapid.IntRange(0, 5).Draw(t, "base") {
	case 0:
		e = grid(2+random.IntN(18), 2)
	case 1:
		e = gridControl(2+random.IntN(19), 2)
	case 2:
		e = collocation(1 + random.IntN(25))
	case 3:
		e = hangingChain(1 + random.IntN(200))
	}
	if len(e) > 0 && rapid.IntRange(0, 3).Draw(t, "disturbance") == 0 {
		return e.pattern(), random
	}
	e = append(e, make(edges, 1+random.IntN(rapid.SampledFrom([]int{3, 30, 400}).Draw(t, "extra")))...)
	n := len(e)
	for range random.IntN(1 + n*rapid.IntRange(0, 4).Draw(t, "edges per vertex")) {
		e.join(random.IntN(n), random.IntN(n))
	}
	for range rapid.IntRange(0, 3).Draw(t, "cliques") {
		e.clique(random.Perm(n)[:random.IntN(min(n, 30))]...)
	}
	for range rapid.IntRange(0, 5).Draw(t, "hubs") {
		hub := random.IntN(n)
		for range random.IntN(n) {
			e.join(hub, random.IntN(n))
		}
	}
	return e.pattern(), random
}

func graphOf(p sparse.Pattern) *graph { return unweighted(p, &watch{}) }
