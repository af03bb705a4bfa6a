package ldl

import (
	"math"

	"malm/solver/internal/arena"
	"malm/solver/internal/front"
)

// A pendant is an unpaired index with a single neighbour, such as a slack or a control. It changes one
// entry on the diagonal, so it has no front: that of its neighbour eliminates it first, or takes it as
// a delayed column. Pendant p has position p, and its entry is Multifrontal.entries[p].
type pendant struct {
	coupling float64
	inverse  float64 // of the pivot; 0 if it is delayed
}

// findPendants says of each node whether it is one.
func (s *Symbolic) findPendants() []bool {
	neighbours := arena.Scratch[uint8](s.arena, s.order()) // counted up to 2
	for i := range neighbours {
		columns, _ := s.shape.row(i)
		for _, j := range columns {
			if int(j) != i {
				neighbours[i], neighbours[j] = min(neighbours[i]+1, 2), min(neighbours[j]+1, 2)
			}
		}
	}
	hangs := arena.Scratch[bool](s.arena, len(s.leader))
	for node, i := range s.leader {
		leaf := node == 0 || int(s.parent[node-1]) != node
		hangs[node] = leaf && neighbours[i] == 1 && s.counts[node] == 1 && s.width(node) == 1
	}
	return hangs
}

// factorPendants eliminates or delays those of a front, and counts them in it. It returns the number of lost pivots.
func (j *factorJob) factorPendants(n *supernode, f *factoredFront) (lost int) {
	for p := n.pendants.begin; p < n.pendants.end; p++ {
		e, pivot := j.entries[p], j.diagonal(p)
		coupling, inverse := j.values.at(e.source)*(j.scale[p]*j.scale[e.index]), 1/pivot
		if !j.acceptsAlone(pivot, math.Abs(coupling*inverse)) {
			j.pendants[p] = pendant{coupling: coupling}
			f.candidates++
			lost += lostColumn(pivot, math.Abs(coupling))
			continue
		}
		j.pendants[p] = pendant{coupling, inverse}
		j.vector[e.index] += math.Abs(coupling * inverse * coupling)
		f.negative += signBit(pivot)
	}
	return lost
}

// addPendants enters them in the panel, the delayed ones from position next on, and returns where those end.
func (j *factorJob) addPendants(n *supernode, dense *front.Front, next int, w *worker) int {
	for p := n.pendants.begin; p < n.pendants.end; p++ {
		own, neighbour := j.pendants[p], int(j.entries[p].index-n.first)
		column := dense.Panel[neighbour*dense.LDPanel:]
		if own.inverse != 0 {
			column[neighbour] -= own.coupling * own.inverse * own.coupling
			continue
		}
		w.unmoved[next], column[next], dense.Panel[next*(dense.LDPanel+1)] = p, own.coupling, j.diagonal(p)
		next++
	}
	return next
}

func (f *Multifrontal) forwardPendants(n *supernode) {
	for p := n.pendants.begin; p < n.pendants.end; p++ {
		if own := f.pendants[p]; own.inverse != 0 {
			f.vector[p] *= own.inverse
			f.vector[f.entries[p].index] -= own.coupling * f.vector[p]
		}
	}
}

func (f *Multifrontal) backwardPendants(n *supernode) {
	for p := n.pendants.begin; p < n.pendants.end; p++ {
		if own := f.pendants[p]; own.inverse != 0 {
			f.vector[p] -= own.coupling * own.inverse * f.vector[f.entries[p].index]
		}
	}
}
