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
// are its own columns, then the delayed ones of its pendants and children, and then its boundary.
func (j *factorJob) factorFront(k int32, w *worker, t *team.Team) (lost int, err error) {
	n, f := &j.nodes[k], &j.fronts[k]
	f.candidates, f.negative = n.width, 0
	if lost := j.factorPendants(n, f); lost > 0 {
		return lost, nil
	}
	for c := n.child; c != None; c = j.nodes[c].sibling {
		f.candidates += j.fronts[c].candidates - j.fronts[c].eliminated
		f.negative += j.fronts[c].negative
	}
	if err := j.place(n, f, w); err != nil {
		return 0, err
	}
	if n.isTwig() {
		return j.factorTwig(n, f), nil
	}
	p, order := int(f.candidates), int(f.candidates+n.below)
	w.reserve(order)
	update := j.update(n, f, w)
	dense := front.Front{
		N: order, P: p, Panel: f.storage[:order*p], LDPanel: order, DInv: f.storage[order*p:], Perm: w.perm,
		Schur: update.Data, LDSchur: update.LD, PackedSchur: true, FreshSchur: true,
	}
	result, err := j.eliminate(n, &dense, w, t)
	if err != nil || result.Zero > 0 {
		return result.Zero, err
	}
	f.eliminated = int32(result.Eliminated)
	f.negative += int32(result.Negative)
	indices := f.indices()
	for i, from := range w.perm[:p] {
		indices[i] = w.unmoved[from]
	}
	for c := n.child; c != None; c = j.nodes[c].sibling {
		if child := &j.nodes[c]; child.inner < child.below {
			j.addUpdate(&update, -n.width, c, j.relativeOf(child), span{child.inner, child.below}, w)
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
func (f *Multifrontal) update(n *supernode, at *factoredFront, w *worker) kernel.Lower {
	store, offset, size := w.stacks, at.offset, n.updateFloats()
	switch at.stack {
	case handed:
		store = f.handed
	case falling:
		offset = len(store) - offset - size
	}
	return kernel.Lower{Data: store[offset:][:size], LD: int(n.below), Packed: true}
}

func (j *factorJob) diagonal(k int32) float64 {
	return j.values.Diagonal[j.perm[k]] * (j.scale[k] * j.scale[k])
}

// assemblePanel sums the candidates' columns, and lists their indices in w.unmoved.
func (j *factorJob) assemblePanel(n *supernode, dense *front.Front, w *worker) {
	ld, delayed := dense.LDPanel, int32(dense.P)-n.width
	clear(dense.Panel)
	boundary, panel := j.boundaryOf(n), kernel.Lower{Data: dense.Panel, LD: ld}
	for c := range n.width {
		column, scale := dense.Panel[int(c)*ld:][:ld], j.scale[n.first+c]
		w.unmoved[c], column[c] = n.first+c, j.diagonal(n.first+c)
		for _, e := range j.line(n.first + c) {
			row, position := e.index, n.first+e.index
			if row >= n.width {
				row, position = row+delayed, boundary[row-n.width]
			}
			column[row] = j.values.at(e.source) * (scale * j.scale[position])
		}
	}
	next := j.addPendants(n, dense, int(n.width), w)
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
			copy(w.unmoved[next:], from.indices()[from.eliminated:from.candidates])
			next = adoptDelayed(dense, next, from, rows, int(child.inner))
		}
		j.addUpdate(&panel, 0, c, rows, span{0, child.inner}, w)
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

// addUpdate adds columns of a child's update matrix to target, in which its index i is rows[i] + shift.
func (j *factorJob) addUpdate(target *kernel.Lower, shift, child int32, rows []int32, columns span, w *worker) {
	n, f := &j.nodes[child], &j.fronts[child]
	if n.isTwig() {
		addTwig(target, shift, f, rows, int(columns.begin), int(columns.end))
		return
	}
	update := j.update(n, f, w)
	kernel.ExtendAdd(&update, int(columns.begin), int(columns.end), rows, shift, target, w.runs)
}
