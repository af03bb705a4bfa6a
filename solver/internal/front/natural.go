package front

import "malm/solver/internal/kernel"

const (
	strip = kernel.StripWidth
	// blockWidth is how many natural pivots go into one update of the rest of
	// the panel: enough to hide the traffic to memory behind the arithmetic.
	blockWidth = 192
)

// eliminateNatural takes diagonal pivots in order until a strip of them fails.
// Each block is factorised while the one before it still updates later columns.
func (w *Workspace) eliminateNatural() error {
	p := w.front.P
	begin := w.result.Eliminated
	end := min(begin+blockWidth, p)
	w.eliminateColumns(end, &w.packing)
	for end < p {
		pivots := span{begin, w.result.Eliminated}
		if pivots.end < end {
			return w.updatePanel(pivots, end, false)
		}
		if err := w.updatePanel(pivots, end, true); err != nil {
			return err
		}
		begin, end = end, min(end+blockWidth, p)
	}
	return nil
}

// eliminateColumns takes natural pivots up to column end, by halves, until a
// strip fails. It leaves the columns before end up to date and touches no other.
func (w *Workspace) eliminateColumns(end int, packing *kernel.Workspace) {
	begin := w.result.Eliminated
	if end-begin <= strip {
		w.eliminateStrip(end - begin)
		return
	}
	middle := begin + (end-begin+2*strip-1)/(2*strip)*strip
	w.eliminateColumns(middle, packing)
	w.update(span{begin, w.result.Eliminated}, span{middle, end}, packing)
	if w.result.Eliminated == middle {
		w.eliminateColumns(end, packing)
	}
}

// eliminateStrip takes the next n natural pivots if they all pass the threshold
// test, and otherwise changes nothing.
func (w *Workspace) eliminateStrip(n int) {
	k, ld := w.result.Eliminated, w.front.LDPanel
	a := w.front.Panel[k+k*ld:]
	growth := kernel.FactorTriangle(n, a, ld, &w.triangle, &w.backup)
	ok := growth <= w.limit
	for j := range n {
		ok = ok && usable(a[j+j*ld])
	}
	if below := w.front.N - k - n; ok && below > 0 {
		growth = max(growth, kernel.SolveStrip(below, n, &w.triangle, a[n:], ld, w.scratch))
		if ok = growth <= w.limit; !ok {
			for j := range n {
				copy(a[n+j*ld:][:below], w.scratch[j*below:])
			}
		}
	}
	if !ok {
		for j := range n {
			copy(a[j*ld:][j:n], w.backup[j*strip:][j:n])
		}
		return
	}
	w.result.Growth = max(w.result.Growth, growth)
	for j := range n {
		w.recordSingle(a[j+j*ld], w.triangle[j+j*strip])
	}
}
