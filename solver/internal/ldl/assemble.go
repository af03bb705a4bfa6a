package ldl

import (
	"malm/solver/internal/front"
	"malm/solver/internal/kernel"
	"malm/solver/internal/team"
)

const (
	// A front that delays have doubled, and enlarged by crowd more, accepts entries of L up to
	// crowdedGrowth. One dense row could otherwise draw every column into the root.
	crowd         = 32
	crowdedGrowth = 1e8
)

// factorFront assembles and factorises one front, and returns the number of lost pivots. Its rows
// are its own columns, then those that its children delayed, and then its boundary.
func (j *factorJob) factorFront(k int32, w *worker, t *team.Team) (lost int, err error) {
	n, f := &j.nodes[k], &j.fronts[k]
	if n.isTwig() {
		return j.factorTwig(n, f), nil
	}
	f.candidates, f.negative = n.width, 0
	for c := n.child; c != None; c = j.nodes[c].sibling {
		f.candidates += j.fronts[c].candidates - j.fronts[c].eliminated
		f.negative += j.fronts[c].negative
	}
	if int(f.candidates) > len(f.indices) {
		if err := j.grow(n, f); err != nil {
			return 0, err
		}
	}
	p, order := int(f.candidates), int(f.candidates+n.below)
	w.reserve(order)
	dense := front.Front{
		N: order, P: p, Panel: f.storage[:order*p], LDPanel: order, DInv: f.storage[order*p:], Perm: w.perm,
		Schur: j.update(n, f, w), LDSchur: int(n.below), FreshSchur: true,
	}
	result, err := j.eliminate(n, &dense, w, t)
	if err != nil || result.Zero > 0 {
		return result.Zero, err
	}
	f.eliminated = int32(result.Eliminated)
	f.negative += int32(result.Negative)
	for i, from := range w.perm[:p] {
		f.indices[i] = w.unmoved[from]
	}
	for c := n.child; c != None; c = j.nodes[c].sibling {
		switch child := &j.nodes[c]; {
		case child.inner == child.below:
		case child.isTwig():
			addTwig(dense.Schur, dense.LDSchur, -n.width, &j.fronts[c], j.relativeOf(child), int(child.inner), int(child.below))
		default:
			w.addColumns(dense.Schur, dense.LDSchur, -n.width, j.update(child, &j.fronts[c], w), j.relativeOf(child), int(child.inner), int(child.below))
		}
	}
	subtracted := j.gather(n, f, w.vector)
	lost = auditPivots(&dense, result.Eliminated, j.pivoting.Noise, subtracted)
	j.scatter(n, f, subtracted)
	return lost, nil
}

// eliminate assembles the panel and factorises it, a second time if tolerance proves misplaced.
func (j *factorJob) eliminate(n *supernode, dense *front.Front, w *worker, t *team.Team) (front.Result, error) {
	pivoting, tolerated := front.Pivoting{Threshold: j.pivoting.Threshold}, j.pivoting.Tolerated
	crowded := int32(dense.P)-n.width > crowd+n.width+n.below
	if crowded {
		tolerated = max(tolerated, crowdedGrowth)
	}
	if tolerated > 0 || n.below == 0 {
		j.assemblePanel(n, dense, w)
		result, err := w.workspace.Factor(dense, pivoting, t)
		if err != nil || n.below == 0 || result.Zero == 0 && result.Growth <= tolerated {
			return result, err
		}
	}
	if pivoting.MayDelay = true; crowded {
		pivoting.Threshold = min(pivoting.Threshold, 1/tolerated)
	}
	j.assemblePanel(n, dense, w)
	return w.workspace.Factor(dense, pivoting, t)
}

// update returns the update matrix of a supernode that belongs to the worker, or has been handed over.
func (f *Multifrontal) update(n *supernode, at *factoredFront, w *worker) []float64 {
	store := f.handed
	if at.stack != handed {
		store = w.stacks[at.stack]
	}
	return store[at.offset:][:n.updateFloats()]
}

func (j *factorJob) diagonal(k int32) float64 {
	return j.values[len(j.values)-len(j.perm)+int(j.perm[k])]
}

// assemblePanel sums the candidates' columns, and lists their indices in w.unmoved.
func (j *factorJob) assemblePanel(n *supernode, dense *front.Front, w *worker) {
	ld, delayed := dense.LDPanel, int32(dense.P)-n.width
	clear(dense.Panel)
	for c := range n.width {
		column := dense.Panel[int(c)*ld:][:ld]
		w.unmoved[c], column[c] = n.first+c, j.diagonal(n.first+c)
		for _, e := range j.line(n.first + c) {
			row := e.index
			if delayed > 0 && row >= n.width {
				row += delayed
			}
			column[row] = j.values[e.source]
		}
	}
	next := int(n.width)
	for c := n.child; c != None; c = j.nodes[c].sibling {
		child, from := &j.nodes[c], &j.fronts[c]
		rows := j.relativeOf(child)
		if delayed > 0 {
			shifted := w.perm[:len(rows)]
			for i, row := range rows {
				if shifted[i] = row; row >= n.width {
					shifted[i] += delayed
				}
			}
			rows = shifted
			copy(w.unmoved[next:], from.indices[from.eliminated:from.candidates])
			next = adoptDelayed(dense, next, from, rows, int(child.inner))
		}
		if child.isTwig() {
			addTwig(dense.Panel, ld, 0, from, rows, 0, int(child.inner))
		} else {
			w.addColumns(dense.Panel, ld, 0, j.update(child, from, w), rows, 0, int(child.inner))
		}
	}
}

// adoptDelayed copies a child's delayed columns to position next onwards, and returns where they end.
func adoptDelayed(dense *front.Front, next int, child *factoredFront, rows []int32, inner int) int {
	p, ld := int(child.candidates), dense.LDPanel
	for c := int(child.eliminated); c < p; c++ {
		source, target := child.storage[c*(p+len(rows)):], dense.Panel[next*ld:]
		copy(target[next:], source[c:p])
		for i, row := range rows {
			if i < inner {
				dense.Panel[next+int(row)*ld] = source[p+i]
			} else {
				target[row] = source[p+i]
			}
		}
		next++
	}
	return next
}

// addColumns adds columns begin to end of the lower triangle of an update matrix to target, in
// which its index i is rows[i] + shift.
func (w *worker) addColumns(target []float64, ld int, shift int32, update []float64, rows []int32, begin, end int) {
	if order := len(rows); begin < end {
		kernel.ExtendAdd(end-begin, update[begin*(order+1):], order, rows[begin:], shift, target, ld, w.runs)
	}
}
