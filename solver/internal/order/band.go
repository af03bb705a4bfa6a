package order

import (
	"slices"

	"malm/solver/internal/arena"
)

// bandOverdraft is the time, in the units of the budget, that a band may run behind before it is
// given up. It lets a band have a wide stretch, and ends the attempt on a mesh within microseconds.
const bandOverdraft = 1e5

// orderBand returns a reversed breadth-first order, after Cuthill, McKee and George, if its fill is
// too small for minimum degree to repay its own cost. Otherwise it returns nil.
func orderBand(g *graph, b budget, w *watch) []int32 {
	n := g.size()
	s := sweep{graph: g, budget: b, watch: w, visits: arena.Scratch[uint8](w.arena, n)}
	perm := w.ints(n)
	done, credit := 0, 0.0
	for v := range int32(n) {
		if s.visits[v] != 0 {
			continue
		}
		// The first search finds an end of the band. It may run both ways, so its width is halved.
		count, _ := s.search(v, perm[done:], 1, credit)
		if count > 0 {
			count, credit = s.search(perm[done+count-1], perm[done:], 0, credit)
		}
		if count == 0 {
			return nil
		}
		done += count
	}
	if credit < 0 {
		return nil
	}
	slices.Reverse(perm)
	return perm
}

type sweep struct {
	graph  *graph
	budget budget
	watch  *watch
	visits []uint8 // how many searches have reached each vertex
}

// search lists the component of root in queue, and returns its size, or 0 on giving up, with the
// credit that is left. In the reversed order a vertex's row of L lies within the vertices that
// were waiting when it left the queue, so their number bounds the fill.
func (s *sweep) search(root int32, queue []int32, halvings uint, credit float64) (int, float64) {
	g, visits, end := s.graph, s.visits, 1
	visits[root]++
	visit := visits[root]
	queue[0] = root
	for head := 0; head < end; head++ {
		list := g.neighbours(queue[head])
		for _, u := range list {
			if visits[u] != visit {
				visits[u], queue[end] = visit, u
				end++
			}
		}
		credit += s.budget.bandCredit(len(list), (end-head-1)>>halvings)
		if credit < -bandOverdraft || s.watch.spend(len(list)+1) {
			return 0, 0
		}
	}
	return end, credit
}
