package deriv

import (
	"math"

	"malm/solver/internal/sparse"
)

const (
	// A Hessian needs few digits. Its steps may reach this share of the gap to a bound, or of a variable's size.
	hessianGapShare = 0.011
	hessianLongest  = 1.1e-3
	// A step is repeated if it was too short by this factor.
	hessianShortfall = 30
)

// Hessian estimates a sparse symmetric matrix by forward differences of a gradient.
//
// Variables with many neighbours are hubs. Their columns are read in full, and symmetry gives their rows,
// so the other columns are coloured as if those rows were absent. An arrow matrix needs two groups.
type Hessian struct {
	sampler
	groups []sparse.Pattern
	unit   []float64
	// root is the square root of the gradient's relative error.
	root float64
	// shortest is the step that each variable last needed, and flat says that not even a long one had any effect.
	shortest []float64
	flat     []bool
	// magnitude is the size of the terms in each entry of the gradient, and rounding the error that follows for each value.
	magnitude, rounding []float64
	again               []int32
}

// NewHessian prepares for a lower triangle stored by rows. The start hints at the variables' units.
func NewHessian(lower sparse.Pattern, box Box, start []float64) *Hessian {
	n := len(start)
	full := mirrored(lower, n, func(row, column int32) bool { return !box.fixed(int(row)) && !box.fixed(int(column)) })
	degree := hubDegree(full.Pattern)
	hub := func(j int32) bool { return full.Start[j+1]-full.Start[j] >= degree }
	read := gather(n, func(add func(row, column, slot int32)) {
		eachEntry(full.Pattern, func(column, row, k int32) {
			if hub(column) || !hub(row) {
				add(row, column, full.slot[k])
			}
		})
	})
	return &Hessian{
		sampler: newSampler(read, n, 1, box),
		groups: []sparse.Pattern{
			colour(read.Pattern, n, read.occupied(hub)),
			colour(read.Pattern, n, read.occupied(func(j int32) bool { return !hub(j) })),
		},
		unit: box.units(start), shortest: make([]float64, n), flat: make([]bool, n),
		magnitude: make([]float64, n), rounding: make([]float64, len(lower.Index)), again: make([]int32, n),
	}
}

// mirrored lists both triangles of a symmetric matrix, as far as keep accepts the entries.
func mirrored(lower sparse.Pattern, n int, keep func(row, column int32) bool) columns {
	return gather(n, func(add func(row, column, slot int32)) {
		eachEntry(lower, func(row, column, slot int32) {
			if !keep(row, column) {
				return
			}
			add(row, column, slot)
			if row != column {
				add(column, row, slot)
			}
		})
	})
}

// hubDegree returns the power of two from which on columns count as hubs. It minimises a lower bound on
// the number of groups: the most hubs in any row, plus the most other columns in a row that is no hub's.
func hubDegree(full sparse.Pattern) int32 {
	longest := 0
	for j := range full.Lines() {
		longest = max(longest, len(full.Line(j)))
	}
	best, fewest := int32(math.MaxInt32), longest
	for degree := 2; degree <= longest; degree *= 2 {
		mostHubs, mostOthers := 0, 0
		for i := range full.Lines() {
			row, hubs := full.Line(i), 0
			for _, j := range row {
				if len(full.Line(int(j))) >= degree {
					hubs++
				}
			}
			mostHubs = max(mostHubs, hubs)
			if len(row) < degree {
				mostOthers = max(mostOthers, len(row)-hubs)
			}
		}
		if mostHubs+mostOthers < fewest {
			best, fewest = int32(degree), mostHubs+mostOthers
		}
	}
	return best
}

// Groups returns the number of calls that an estimate takes when no step proves bad.
func (h *Hessian) Groups() int { return h.groups[0].Lines() + h.groups[1].Lines() }

// Estimate fills values from the gradient gx at x, whose relative error is noise.
// The rows and columns of fixed variables are 0.
func (h *Hessian) Estimate(values []float64, gradient Function, x, gx []float64, noise float64) error {
	h.begin(gradient, x, gx)
	defer h.end()
	h.root = math.Sqrt(clamp(noise, epsilon, loudestNoise))
	for _, groups := range h.groups {
		for g := range groups.Lines() {
			if err := h.differ(groups.Line(g)); err != nil {
				return err
			}
		}
	}
	h.combine(values)
	return nil
}

// size does not trust a large unit: a step that is too short shows itself, and one that is too long does not.
func (h *Hessian) size(j int32) float64 { return max(math.Abs(h.x[j]), min(h.unit[j], 1)) }

// differ samples a group, and again with longer steps those variables that noise has drowned.
func (h *Hessian) differ(group []int32) error {
	for _, j := range group {
		step := h.root * h.size(j)
		// A function may be singular at a bound, so half of the digits are given up to stay near x.
		if gap := h.box.gap(int(j), h.x[j]); gap > 0 {
			step = clamp(hessianGapShare*gap, step*math.Sqrt(h.root), step)
		}
		h.step[j] = max(step, h.shortest[j], leastStep(h.x[j]))
	}
	for range maxRepeats {
		if len(group) == 0 {
			break
		}
		if err := h.sample(group, 1); err != nil {
			return err
		}
		again := h.again[:0]
		for _, j := range group {
			if h.lengthen(j) {
				again = append(again, j)
			}
		}
		group = again
	}
	return nil
}

// lengthen notes the shortest step that lifts column j over the noise, and reports whether the step taken
// fell so far short of it that it has been replaced.
func (h *Hessian) lengthen(j int32) bool {
	taken, needed := math.Abs(h.offset[0][j]), math.Inf(1)
	// A relative change of noise^⅝ leaves three quarters of the digits that an ideal step gives.
	goal := h.root * math.Sqrt(math.Sqrt(h.root))
	for k, end := h.span(j); k < end; k++ {
		if change := math.Abs(h.change[0][k]); change > 0 {
			needed = min(needed, taken*goal*(math.Abs(h.fx[h.Index[k]])/change))
		}
	}
	if needed < taken {
		// The change may be of second order, so the step goes only half of the way down.
		needed = math.Sqrt(needed) * math.Sqrt(taken)
	}
	flat, wasFlat := !finite(needed), h.flat[j]
	needed = min(needed, widestLeap*taken, hessianLongest*max(1, math.Abs(h.x[j]), h.unit[j]))
	repeat := needed > hessianShortfall*taken && taken > reach*h.step[j] && !(flat && wasFlat)
	h.shortest[j], h.flat[j] = needed, flat && !repeat
	if flat {
		h.shortest[j] = 0
	}
	h.step[j] = needed
	return repeat
}

// combine fills the values. An entry that was read in its row and in its column is their mean, weighted by
// the inverse squares of their rounding errors, since in bad units one of the two may be worthless.
func (h *Hessian) combine(values []float64) {
	for i, g := range h.fx {
		h.magnitude[i] = math.Abs(g)
	}
	for j := range int32(len(h.x)) {
		for k, end := h.span(j); k < end; k++ {
			h.magnitude[h.Index[k]] += math.Abs(h.change[0][k]/h.offset[0][j]) * h.size(j)
		}
	}
	clear(values)
	clear(h.rounding)
	for j := range int32(len(h.x)) {
		for k, end := h.span(j); k < end; k++ {
			slot, value := h.slot[k], h.change[0][k]/h.offset[0][j]
			rounding := clamp(h.magnitude[h.Index[k]]/math.Abs(h.offset[0][j]), math.SmallestNonzeroFloat64, math.MaxFloat64)
			if other := h.rounding[slot]; other > 0 {
				ratio := rounding / other
				share := 1 / (1 + ratio*ratio)
				value = share*value + (1-share)*values[slot]
			}
			values[slot], h.rounding[slot] = value, rounding
		}
	}
}
