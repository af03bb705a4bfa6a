package ldl

import "math"

// A pivot can be lost in a fixed order although the matrix is far from singular. Blocked then adds a little more
// than its rounding error to the diagonal, which is static pivoting, and so factorises M = A + E. If M⁻¹E is small,
// no matrix between M and A is singular. They then have the same inertia, and refinement removes E.

const (
	maxNudges = 32
	// nudgeMargin is the size of a nudge, in multiples of the noise.
	nudgeMargin = 8
	// harmlessNudge bounds the estimate of M⁻¹E.
	harmlessNudge = 0.01
)

// nudges is E.
type nudges struct {
	count     int
	positions [maxNudges]int
	roots     [maxNudges]float64 // of the magnitudes
}

// mend nudges a block on the diagonal towards the signs that it should have, and inverts it if that is enough.
func (f *Blocked) mend(k int, noise float64) (negative int32, ok bool) {
	node, n := f.nodes[k], &f.nudges
	if node.kind != pairPivot && f.lostAt == None {
		f.lostAt = k
	}
	for slot, entry := range [...]*float64{&f.Pivots[k].First, &f.Pivots[k].Shear} {
		size := nudgeMargin * noise * f.Magnitude[3*slot]
		if !(size > 2*math.Abs(*entry-f.Lost[3*slot])) {
			continue
		}
		if n.count == maxNudges {
			return 0, false
		}
		n.positions[n.count], n.roots[n.count] = 2*k+slot, math.Sqrt(size)
		if n.count++; node.trailing[slot] {
			size = -size
		}
		*entry += size
	}
	return f.invert(k, node.kind, noise)
}

// nudgesMatter multiplies an irregular vector by √|E|·M⁻¹·√|E|.
func (f *Blocked) nudgesMatter() bool {
	n, y := &f.nudges, f.flatVector()
	if n.count == 0 {
		return false
	}
	clear(y)
	for p, at := range n.positions[:n.count] {
		y[at] = n.roots[p] * (1 + math.Mod(float64(p)*math.Phi, 1))
	}
	f.Forward(f.vector, 0, len(f.nodes))
	f.Backward(f.vector, 0, len(f.nodes))
	for p, at := range n.positions[:n.count] {
		if !(math.Abs(y[at])*n.roots[p] <= harmlessNudge) {
			return true
		}
	}
	return false
}
