package ldl

import (
	"math"

	"malm/solver/internal/kernel"
)

// A twig is a leaf of one column, such as a row of a fit. There can be very many under
// one parent, so a twig stores no update matrix: the parent forms it from the column of L.
func (n *supernode) isTwig() bool {
	return n.child == None && n.width == 1 && n.pendants.begin == n.pendants.end
}

// updateFloats returns the size of the update matrix.
func (n *supernode) updateFloats() int {
	if n.isTwig() {
		return 0
	}
	return kernel.PackedFloats(int(n.below))
}

// factorTwig eliminates or delays a twig, and returns the number of lost pivots.
func (j *factorJob) factorTwig(n *supernode, f *factoredFront) (lost int) {
	pivot, column, subtracted := j.diagonal(n.first), f.storage[1:][:n.below], j.carriedBy(n, f)
	rows, largest := j.boundaryOf(n), 0.0
	for _, e := range j.line(n.first) {
		v := j.values.at(e.source) * (j.scale[n.first] * j.scale[rows[e.index-1]])
		column[e.index-1], largest = v, max(largest, math.Abs(v))
	}
	f.storage[0], f.candidates, f.eliminated, f.negative, f.indices()[0] = pivot, 1, 0, 0, n.first
	inverse := 1 / pivot
	if !j.acceptsAlone(pivot, largest*math.Abs(inverse)) {
		clear(subtracted)
		return lostColumn(pivot, largest)
	}
	for i, v := range column {
		column[i], subtracted[i] = v*inverse, math.Abs(v*inverse*v)
	}
	f.storage[n.below+1], f.storage[n.below+2] = inverse, 0
	f.eliminated, f.negative = 1, signBit(pivot)
	return 0
}

// acceptsAlone tests a pivot that nothing was subtracted from, and the largest entry of L that it gives.
func (j *factorJob) acceptsAlone(pivot, growth float64) bool {
	return !lostSingle(pivot, 0, 0) && (j.pivoting.Threshold*growth <= 1 || growth <= j.pivoting.Tolerated)
}

// lostColumn returns 1 for a column that is zero or not finite, which no delay mends, and otherwise 0.
func lostColumn(pivot, largest float64) int {
	if largest > 0 && largest+math.Abs(pivot) <= math.MaxFloat64 {
		return 0
	}
	return 1
}

// addTwig is kernel.ExtendAdd for the update matrix of a twig.
func addTwig(target *kernel.Lower, shift int32, twig *factoredFront, rows []int32, begin, end int) {
	if twig.eliminated == 0 {
		return
	}
	pivot, column := twig.storage[0], twig.storage[1:][:len(rows)]
	for c := begin; c < end; c++ {
		to, _, _ := target.Corner(int(rows[c] + shift))
		corner, factor := rows[c], pivot*column[c]
		for i := c; i < len(rows); i++ {
			to[rows[i]-corner] -= factor * column[i]
		}
	}
}

func (f *Multifrontal) forwardTwig(n *supernode, at *factoredFront) {
	known, carried := f.vector[n.first], f.carriedBy(n, at)
	for i, l := range at.storage[1:][:len(carried)] {
		carried[i] = -l * known
	}
	f.vector[n.first] = known * at.storage[n.below+1]
}

func (f *Multifrontal) backwardTwig(n *supernode, at *factoredFront) {
	sum, rows := f.vector[n.first], f.boundaryOf(n)
	for i, l := range at.storage[1:][:len(rows)] {
		sum -= l * f.vector[rows[i]]
	}
	f.vector[n.first] = sum
}
