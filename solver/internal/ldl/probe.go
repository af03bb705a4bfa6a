package ldl

import (
	"math"

	"malm/solver/internal/front"
)

// The audit of a pivot sees only the rounding in its own row, but small pivots before it magnify that
// of other rows. With v = L⁻ᵀ·e(k) and M what was subtracted from the diagonal, pivot k is off by about
// ε·Σ v(i)²·M(i). One solve z = L⁻¹·(±√M), with random signs, estimates all those sums as z(k)².
//
// This probe runs when the inertia is not the expected one. When it is, refinement is the check.

// exactMargin narrows the margin for noise where the sum is computed, not estimated.
const exactMargin = 1.0 / 16

// seedProbe turns M into ±√M.
func seedProbe(subtracted []float64) {
	state := uint64(1)
	for i, m := range subtracted {
		state = state*6364136223846793005 + 1442695040888963407
		subtracted[i] = math.Float64frombits(math.Float64bits(math.Sqrt(m)) | state&(1<<63))
	}
}

// probeFails reports whether z shows a pivot whose sign is unsure.
func probeFails(inverse, z []float64, noise float64) bool {
	for k, v := range z {
		share := math.Abs(v * v * inverse[2*k])
		if off := inverse[2*k+1]; off != 0 {
			share += 2 * math.Abs(v*z[k+1]*off)
		}
		if !(noise*share < 1) {
			return true
		}
	}
	return false
}

// unsure probes the first q pivots, after they have been audited.
func (d *Dense) unsure(q int, noise float64) bool {
	z := d.work[:q]
	seedProbe(z)
	front.Forward(q, d.front.Panel, d.front.LDPanel, z)
	return probeFails(d.front.DInv, z, noise)
}

// unsureOf finds the sum itself, for the audited 1×1 pivot k alone. It spoils the factors.
func (d *Dense) unsureOf(k int, noise float64) bool {
	f := &d.front
	pivot, v := f.Panel[k+k*f.LDPanel], f.Panel[k*f.LDPanel:][:k+1] // above the diagonal is scratch space
	clear(v)
	v[k] = 1
	front.Backward(k, f.Panel, f.LDPanel, v)
	sum := 0.0
	for i, entry := range v {
		sum += entry * entry * d.work[i]
	}
	return lostSingle(pivot, sum, exactMargin*noise)
}

// unsure probes the first rows.
func (f *Static) unsure(rows int, noise float64) bool {
	z := f.subtracted[:rows]
	seedProbe(z)
	for j, c := range f.columns[:rows] {
		for p, i := range f.rows[c.start:][:c.filled] {
			z[i] -= f.factors[int(c.start)+p] * z[j]
		}
		if !(noise*math.Abs(z[j]*z[j]*f.inverse[j]) < 1) {
			return true
		}
	}
	return false
}

// unsure probes the first nodes. What the solve does to the later ones means nothing.
func (f *Blocked) unsure(nodes int, noise float64) bool {
	seedProbe(f.flatVector()[:2*nodes])
	f.Forward(f.vector, 0, nodes)
	for k, z := range f.vector[:nodes] {
		pivot := &f.Pivots[k]
		first := math.Abs(z[0]*z[0]*pivot.First) + 2*math.Abs(z[0]*z[1]*pivot.Off)
		if !(noise*first < 1 && noise*math.Abs(z[1]*z[1]*pivot.Second) < 1) {
			return true
		}
	}
	return false
}

// unsure probes the first supernodes.
func (f *Multifrontal) unsure(supernodes int, noise float64) bool {
	seedProbe(f.vector)
	w := &f.workers[0]
	for k := range supernodes {
		n, at := &f.nodes[k], &f.fronts[k]
		w.reserve(int(at.candidates + n.below))
		z := f.gather(n, at, w.vector)
		front.Forward(int(at.eliminated), at.storage, len(z), z)
		if probeFails(at.storage[len(z)*int(at.candidates):], z[:at.eliminated], noise) {
			return true
		}
		f.scatter(n, at, z)
	}
	return false
}
