package kkt

import (
	"slices"

	"malm/internal/memory"
	"malm/solver/internal/kernel"
	"malm/solver/internal/ldl"
	"malm/solver/internal/sparse"
)

const (
	// minElementRows is the mean number of rows from which elements pay.
	minElementRows = 2
	// maxElementFill bounds the entries of the elements' Gram matrices, in multiples of those of J.
	maxElementFill = 2
)

// element is a run of rows of J with one pattern, such as the quadrature points of a finite element.
// Its values are a dense block.
type element struct {
	first, rows, values int32 // values is where the block begins
	columns             []int32
}

// findElements sets the elements of J, unless eliminating them first would not pay.
func (k *matrix) findElements() {
	begins := func(row int) bool { return row == 0 || !slices.Equal(k.j.Line(row), k.j.Line(row-1)) }
	count, fill, total, longest := 0, 0, 0, 0
	for i := range k.m {
		if !begins(i) {
			continue
		}
		length := len(k.j.Line(i))
		count, fill, total, longest = count+1, fill+length*(length+1)/2, total+length, max(longest, length)
		if minElementRows*count > k.m || fill > maxElementFill*k.j.Entries() {
			return
		}
	}
	// In the pattern of J the lists lie far apart, and each would be a cache miss.
	elements, packed := make([]element, 0, count), make([]int32, 0, total)
	for i := range k.m {
		if line := k.j.Line(i); begins(i) {
			packed = append(packed, line...)
			elements = append(elements, element{int32(i), 0, k.j.Start[i], packed[len(packed)-len(line):]})
		}
		elements[len(elements)-1].rows++
	}
	k.elements, k.local = elements, make([]float64, 4*longest)
}

// elementsFirst is rowsFirst for a sparse K: it sums the small Gram matrices of the elements into a
// sparse matrix of order n.
type elementsFirst struct {
	// The places in the reduced matrix of the entries of H, and of each Gram matrix's lower triangle by rows.
	hessianSlots, gramSlots []int32

	inverse, gram []float64
	reduced       matrix
	inner         fastSparse
}

// incidence says that a variable is at the given place in an element.
type incidence struct{ element, place int32 }

// incidences lists the elements of each variable, and where each element's slots begin.
func (k *matrix) incidences() (start []int32, list []incidence, slots []int32) {
	start, slots = make([]int32, k.n+2), make([]int32, len(k.elements)+1)
	for e, own := range k.elements {
		line := own.columns
		slots[e+1] = slots[e] + int32(len(line)*(len(line)+1)/2)
		for _, j := range line {
			start[j+2]++
		}
	}
	for j := range k.n {
		start[j+2] += start[j+1]
	}
	list = make([]incidence, start[k.n+1])
	for e, own := range k.elements {
		for place, j := range own.columns {
			list[start[j+1]] = incidence{int32(e), int32(place)}
			start[j+1]++
		}
	}
	return start, list, slots
}

// layOut finds the pattern of the reduced matrix, and the slots.
func (p *elementsFirst) layOut(k *matrix, r *resources) error {
	start, list, slots := k.incidences()
	p.hessianSlots, p.gramSlots = make([]int32, k.h.Entries()), make([]int32, slots[len(k.elements)])
	pattern := sparse.Pattern{Start: make([]int32, k.n+1), Index: make([]int32, 0, len(p.gramSlots)+len(p.hessianSlots))}
	slot := slices.Repeat([]int32{ldl.None}, k.n) // of each variable in the latest row that has it
	upTo := func(at incidence) []int32 { return k.elements[at.element].columns[:at.place+1] }
	longest := 0
	for i := range k.n {
		begin, own := pattern.Start[i], list[start[i]:start[i+1]]
		for _, at := range own {
			pattern.Index, longest = appendNew(pattern.Index, upTo(at), slot, begin), max(longest, int(at.place)+1)
		}
		pattern.Index = appendNew(pattern.Index, k.h.Line(i), slot, begin)
		pattern.Start[i+1] = int32(len(pattern.Index))
		slices.Sort(pattern.Line(i))
		for at, j := range pattern.Line(i) {
			slot[j] = begin + int32(at)
		}
		for _, at := range own {
			lookUp(p.gramSlots[slots[at.element]+at.place*(at.place+1)/2:], upTo(at), slot)
		}
		lookUp(p.hessianSlots[k.h.Start[i]:], k.h.Line(i), slot)
		if i%pollElements == pollElements-1 && r.team.Poll(0) {
			return ErrInterrupted
		}
	}
	p.reduced = newMatrix(pattern, sparse.Pattern{})
	p.reduced.hessian = memory.Slab[float64](len(pattern.Index))
	p.inverse, p.gram = make([]float64, k.m), make([]float64, longest*longest)
	return nil
}

// pollElements is how many elements, or variables, are handled between polls.
const pollElements = 1 << 12

// appendNew appends the variables that the row, which starts at begin, does not have yet.
func appendNew(index, variables, slot []int32, begin int32) []int32 {
	for _, j := range variables {
		if slot[j] < begin {
			slot[j], index = begin, append(index, j)
		}
	}
	return index
}

func lookUp(to, variables, slot []int32) {
	for at, j := range variables {
		to[at] = slot[j]
	}
}

// start fills the reduced matrix with all but the elements. It reports whether the rows can be eliminated.
func (p *elementsFirst) start(k *matrix, r *resources) (bool, error) {
	if p.inverse == nil {
		if err := p.layOut(k, r); err != nil {
			return false, err
		}
	}
	clear(p.reduced.hessian)
	for at, slot := range p.hessianSlots {
		p.reduced.hessian[slot] = k.hessian[at]
	}
	p.reduced.primal = k.primal
	return invert(p.inverse, k.dual), nil
}

func (p *elementsFirst) factorize(k *matrix, r *resources) (verdict, error) {
	if ok, err := p.start(k, r); !ok {
		return doubtful, err
	}
	values, slots := p.reduced.hessian, p.gramSlots
	for count, e := range k.elements {
		order := len(e.columns)
		block, weights := k.jacobian[e.values:], p.inverse[e.first:][:e.rows]
		for row := 0; row < len(weights); row += kernel.StripWidth {
			strip := weights[row:min(row+kernel.StripWidth, len(weights))]
			kernel.UpdateLower(order, order, strip, block[row*order:], order, p.gram, order, row == 0)
		}
		for i := range order {
			for j, slot := range slots[:i+1] {
				values[slot] -= p.gram[i+j*order]
			}
			slots = slots[i+1:]
		}
		if count%pollElements == pollElements-1 && r.team.Poll(0) {
			return wrong, ErrInterrupted
		}
	}
	return p.inner.factorize(&p.reduced, r)
}

func (p *elementsFirst) solve(k *matrix, r *resources, both []float64) error {
	x, y := both[:k.n], both[k.n:]
	multiply(y, p.inverse)
	for _, e := range k.elements {
		columns, local := e.columns, p.gram
		clear(local[:len(columns)])
		kernel.Gemv(len(columns), int(e.rows), 1, k.jacobian[e.values:], len(columns), y[e.first:], local)
		for at, j := range columns {
			x[j] += local[at]
		}
	}
	err := p.inner.solve(&p.reduced, r, x)
	multiply(y, k.dual)
	for _, e := range k.elements {
		columns, local := e.columns, p.gram
		for at, j := range columns {
			local[at] = x[j]
		}
		kernel.GemvT(len(columns), int(e.rows), -1, k.jacobian[e.values:], len(columns), local, y[e.first:])
	}
	for i, inverse := range p.inverse {
		y[i] *= -inverse
	}
	return err
}
