package front

import "malm/solver/internal/kernel"

// eliminateSingle takes the diagonal entry of c as the next pivot.
func (w *Workspace) eliminateSingle(c *column) {
	k := w.result.Eliminated
	w.interchange(k, c.index)
	c.entries[c.index] = c.entries[k]
	inverse := 1 / c.diagonal
	l := w.startColumn(k, c.diagonal)
	kernel.Axpy(inverse, c.entries[k+1:], l)
	w.result.Growth = max(w.result.Growth, kernel.MaxAbs(l))
	w.recordSingle(c.diagonal, inverse)
}

// eliminateZero drops a candidate that has no pivot.
func (w *Workspace) eliminateZero(candidate int) {
	w.interchange(w.result.Eliminated, candidate)
	w.startColumn(w.result.Eliminated, 0)
	w.recordSingle(0, 0)
}

// eliminatePair takes two columns, which invertPair accepts, as the next pivot.
func (w *Workspace) eliminatePair(a, b *column) {
	k, off := w.result.Eliminated, a.entries[b.index]
	inverse, _ := invertPair(a.diagonal, off, b.diagonal)
	if a.index > b.index {
		// In this order the first interchange cannot move the second column.
		a, b = b, a
		inverse.first, inverse.second = inverse.second, inverse.first
	}
	for step, from := range [...]int{a.index, b.index} {
		w.interchange(k+step, from)
		a.entries[from], b.entries[from] = a.entries[k+step], b.entries[k+step]
	}
	first, second := w.startColumn(k, a.diagonal)[1:], w.startColumn(k+1, b.diagonal)
	kernel.Axpy(inverse.first, a.entries[k+2:], first)
	kernel.Axpy(inverse.off, b.entries[k+2:], first)
	kernel.Axpy(inverse.off, a.entries[k+2:], second)
	kernel.Axpy(inverse.second, b.entries[k+2:], second)
	w.result.Growth = max(w.result.Growth, kernel.MaxAbs(first), kernel.MaxAbs(second))

	w.diag[k], w.sub[k], w.diag[k+1], w.sub[k+1] = a.diagonal, off, b.diagonal, 0
	*(*[4]float64)(w.front.DInv[2*k:]) = [4]float64{inverse.first, inverse.off, inverse.second, 0}
	w.paired = true
	w.result.Eliminated += 2
	w.result.Positive++
	w.result.Negative++
}

// startColumn sets the diagonal of column k, and clears and returns what is below.
func (w *Workspace) startColumn(k int, diagonal float64) []float64 {
	entries := w.front.Panel[k*w.front.LDPanel:][k:w.front.N]
	entries[0] = diagonal
	clear(entries[1:])
	return entries[1:]
}

// interchange brings candidate r ≥ k to position k, and the one there to r. It
// leaves column k stale, because the caller is about to replace it with L.
func (w *Workspace) interchange(k, r int) {
	if k == r {
		return
	}
	f := &w.front
	a, ld := f.Panel, f.LDPanel
	for j := range k {
		a[k+j*ld], a[r+j*ld] = a[r+j*ld], a[k+j*ld]
	}
	leaving := a[k*ld:][:f.N]
	for j := k + 1; j < r; j++ {
		a[r+j*ld] = leaving[j]
	}
	a[r+r*ld] = leaving[k]
	copy(a[r*ld:][r+1:f.N], leaving[r+1:])
	f.Perm[k], f.Perm[r] = f.Perm[r], f.Perm[k]
	w.result.Permuted = true
}
