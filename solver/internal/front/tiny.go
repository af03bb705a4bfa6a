package front

import "math"

// tinyOrder is the order up to which calling the kernels costs more than it saves.
const tinyOrder = 4

// eliminateTiny takes natural pivots in scalar arithmetic until one fails, and
// updates the panel with each.
func (w *Workspace) eliminateTiny() {
	f := &w.front
	panel, ld, n, p := f.Panel, f.LDPanel, f.N, f.P
	for k := range p {
		column := panel[k*ld:][:n]
		d, largest := column[k], 0.0
		inverse := 1 / d
		for _, v := range column[k+1:] {
			if size := math.Abs(v * inverse); size > largest {
				largest = size
			}
		}
		if !usable(d) || largest > w.limit {
			return
		}
		for j := k + 1; j < p; j++ {
			factor, target := column[j]*inverse, panel[j*ld:][:n]
			for i := j; i < n; i++ {
				target[i] -= factor * column[i]
			}
		}
		for i := k + 1; i < n; i++ {
			column[i] *= inverse
		}
		if largest > w.result.Growth {
			w.result.Growth = largest
		}
		w.recordSingle(d, inverse)
	}
}

// updateTinySchur applies all pivots, which are 1×1, to the Schur complement.
func (w *Workspace) updateTinySchur() {
	f := &w.front
	panel, ld, order := f.Panel, f.LDPanel, f.N-f.P
	for j := range order {
		target := f.Schur[j*f.LDSchur:][:order]
		for i := j; i < order; i++ {
			sum := target[i]
			if f.FreshSchur {
				sum = 0
			}
			for k, d := range w.diag {
				sum -= panel[f.P+j+k*ld] * d * panel[f.P+i+k*ld]
			}
			target[i] = sum
		}
	}
}
