package deriv

import (
	"math"

	"malm/solver/internal/sparse"
)

// Hessian estimates a sparse symmetric matrix by forward differences of a gradient.
//
// Variables with many neighbours are hubs. Their columns are read in full, and symmetry gives their rows,
// so the other columns are coloured as if those rows were absent. An arrow matrix needs two groups.
type Hessian struct {
	sampler
	groups []sparse.Pattern
	unit   []float64
	// diagonal is the size of each diagonal entry at the last call, and noise the error of each gradient entry.
	diagonal, noise []float64
	// variance is that of each value, relative to the others.
	variance []float64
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
		unit: box.units(start), diagonal: make([]float64, n), noise: make([]float64, n),
		variance: make([]float64, len(lower.Index)),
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

// Groups returns the number of calls that an estimate takes when every point has a value.
func (h *Hessian) Groups() int { return h.groups[0].Lines() + h.groups[1].Lines() }

// Estimate fills values from the gradient gx at x, whose relative error is noise.
// The rows and columns of fixed variables are 0.
func (h *Hessian) Estimate(values []float64, gradient Function, x, gx []float64, noise float64) error {
	h.begin(gradient, x, gx)
	defer h.end()
	noise = max(noise, epsilon)
	for j := range x {
		h.step[j] = math.Sqrt(noise) * max(math.Abs(x[j]), h.unit[j])
	}
	for _, groups := range h.groups {
		for g := range groups.Lines() {
			if err := h.sample(groups.Line(g), 1); err != nil {
				return err
			}
		}
	}
	for j := range int32(len(x)) {
		for k, end := h.span(j); k < end; k++ {
			values[h.slot[k]] = h.change[0][k] / h.offset[0][j]
		}
	}
	return nil
}
