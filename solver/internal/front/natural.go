package front

import (
	"math"

	"malm/solver/internal/kernel"
)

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
	var pivots [strip]float64
	growth, ok := factorTriangle(n, a, ld, &w.triangle, &pivots)
	if !ok || growth > w.limit {
		return
	}
	if below := w.front.N - k - n; below > 0 {
		growth = max(growth, kernel.SolveStrip(below, n, &w.triangle, a[n:], ld, w.scratch))
		if growth > w.limit {
			for j := range n {
				copy(a[n+j*ld:][:below], w.scratch[j*below:])
			}
			return
		}
	}
	w.result.Growth = max(w.result.Growth, growth)
	for j := range n {
		column, factors := a[j*ld:][:n], w.triangle[j*strip:][:n]
		column[j] = pivots[j]
		for i := j + 1; i < n; i++ {
			column[i] = factors[i]
		}
		w.recordSingle(pivots[j], factors[j])
	}
}

// factorTriangle factorises the leading block of a, of order n, into t and
// pivots. It returns the largest magnitude in L, and whether all pivots are usable.
func factorTriangle(n int, a []float64, ld int, t *kernel.Triangle, pivots *[strip]float64) (float64, bool) {
	for j := range n {
		from, to := a[j*ld:][:n], t[j*strip:][:n]
		for i := j; i < n; i++ {
			to[i] = from[i]
		}
	}
	growth := 0.0
	for j := range n {
		column := t[j*strip:][:n]
		pivots[j] = column[j]
		if !usable(column[j]) {
			return 0, false
		}
		inverse := 1 / column[j]
		column[j] = inverse
		for c := j + 1; c < n; c++ {
			factor, target := column[c]*inverse, t[c*strip:][:n]
			for i := c; i < n; i++ {
				target[i] -= factor * column[i]
			}
			column[c] = factor
			if size := math.Abs(factor); size > growth {
				growth = size
			}
		}
	}
	return growth, true
}
