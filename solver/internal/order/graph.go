package order

import (
	"malm/solver/internal/arena"
	"malm/solver/internal/sparse"
)

// graph is an undirected graph whose vertex v stands for weight[v] rows of the matrix.
// Unlike a sparse.Pattern, its lists need not be sorted.
type graph struct {
	start  []int32
	index  []int32
	weight []int32
}

// none marks the absence of a vertex.
const none = -1

func unweighted(pattern sparse.Pattern, w *watch) *graph {
	n := max(pattern.Lines(), 0)
	return &graph{start: pattern.Start, index: pattern.Index, weight: w.filled(n, 1)}
}

func (g *graph) size() int { return len(g.weight) }

func (g *graph) degree(v int32) int32 { return g.start[v+1] - g.start[v] }

func (g *graph) neighbours(v int32) []int32 { return g.index[g.start[v]:g.start[v+1]] }

func (g *graph) totalWeight() int32 {
	var total int32
	for _, w := range g.weight {
		total += w
	}
	return total
}

// isEven reports whether no vertex has more than twice the mean degree, as in a mesh.
func (g *graph) isEven() bool {
	var largest int32
	for v := range int32(g.size()) {
		largest = max(largest, g.degree(v))
	}
	return int64(largest)*int64(g.size()) <= 2*int64(len(g.index))
}

// resized returns a slice of length n with arbitrary contents, in the memory of s if that is enough.
func resized[T any](s []T, n int) []T {
	if cap(s) < n {
		return make([]T, n)
	}
	return s[:n]
}

// reserved is resized for scratch space that is used again and again.
func reserved[T any](s []T, n int, w *watch) []T {
	if cap(s) == 0 {
		return arena.Scratch[T](w.arena, n)
	}
	return resized(s, n)
}

// filled returns n copies of value, in the memory of s if that is enough.
func filled[T any](s []T, n int, value T) []T {
	s = resized(s, n)
	for k := range s {
		s[k] = value
	}
	return s
}
