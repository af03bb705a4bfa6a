package deriv

import (
	"errors"
	"math"

	"malm/solver/internal/sparse"
)

const (
	// A Hessian needs few digits. Its steps may reach this share of the gap to a bound, or of a variable's size.
	hessianGapShare = 0.011
	hessianLongest  = 1.1e-3
	// A step is repeated if it was too short by this factor.
	hessianShortfall = 30
	// An audit may miss by this share of the change.
	hessianMisfit = 3e-3
)

// Hessian estimates a sparse symmetric matrix by forward differences of a gradient.
//
// Variables with many neighbours are hubs. Their columns are read in full, and symmetry gives their rows,
// so the other columns are coloured as if those rows were absent. An arrow matrix needs two groups.
type Hessian struct {
	sampler
	groups []sparse.Pattern
	// estimates counts the calls of Estimate.
	estimates int
	// follows says that the lengths come from the differences behind the gradient.
	follows bool
	// root is the square root of the gradient's relative error.
	root float64
	// shortest is the step that each variable last needed, and flat says that not even a long one had any effect.
	shortest []float64
	flat     []bool
	// doubted marks the variables that failed the last audit.
	doubted []bool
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
	h := &Hessian{
		sampler: newSampler(read, n, 2, box),
		groups: []sparse.Pattern{
			colour(read.Pattern, n, read.occupied(hub)),
			colour(read.Pattern, n, read.occupied(func(j int32) bool { return !hub(j) })),
		},
		shortest: make([]float64, n), flat: make([]bool, n), doubted: make([]bool, n),
		magnitude: make([]float64, n), rounding: make([]float64, len(lower.Index)), again: make([]int32, n),
	}
	for j, x := range start {
		h.frames[j] = box.frame(j, x, box.unit(j, x))
	}
	return h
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

// Follow takes over the lengths that d has measured, in variables that are unit times those of h.
// A gradient from differences is too noisy and too dear to measure them again.
func (h *Hessian) Follow(d *Jacobian, unit []float64) {
	h.follows = true
	for j, f := range d.frames {
		if own := &h.frames[j]; f.measured && (!own.measured || f.unit/unit[j] < own.unit) {
			*own = frame{origin: f.origin / unit[j], unit: f.unit / unit[j], neutral: f.neutral / unit[j], measured: true}
			h.shortest[j] = 0
		}
	}
}

// Estimate fills values from the gradient gx at x, whose relative error is noise.
// The rows and columns of fixed variables are 0.
func (h *Hessian) Estimate(values []float64, gradient Function, x, gx []float64, noise float64) error {
	h.begin(gradient, x, gx)
	defer h.end()
	h.root = math.Sqrt(clamp(noise, epsilon, loudestNoise))
	h.estimates++
	// A narrow feature may come into reach at any step. Audits that grow ever rarer find it at little cost.
	due := !h.follows && h.estimates&(h.estimates-1) == 0 && h.estimates != 2
	for _, groups := range h.groups {
		for g := range groups.Lines() {
			if err := h.differ(groups.Line(g)); err != nil {
				return err
			}
		}
		if due && len(groups.Index) > 0 {
			if err := h.reframe(groups); err != nil {
				return err
			}
		}
	}
	h.combine(values)
	return nil
}

// reframe measures the lengths of the variables that fail an audit, and takes their differences again.
func (h *Hessian) reframe(groups sparse.Pattern) error {
	// The audit's move is shorter than the steps, so it stays within a feature that they have jumped.
	if err := h.audit(groups.Index, min(1/surveyRatio, 10*math.Sqrt(h.root))); err != nil {
		return err
	}
	for _, j := range groups.Index {
		h.doubted[j] = h.maySurvey(j) && h.failsAudit(j, hessianMisfit, hessianShortfall*h.root*h.root)
	}
	for g := range groups.Lines() {
		for _, j := range h.doubtedIn(groups.Line(g)) {
			h.step[j] = surveyLead * h.taken(j)
		}
		if err := h.survey(h.doubtedIn(groups.Line(g))); err != nil && !errors.Is(err, ErrUndefined) {
			return err
		}
		doubted := h.doubtedIn(groups.Line(g))
		for _, j := range doubted {
			if h.adopt(j, h.surveyed(j, h.estimates == 1)) {
				h.shortest[j] = 0
			}
		}
		if err := h.differ(doubted); err != nil {
			return err
		}
	}
	return nil
}

func (h *Hessian) doubtedIn(group []int32) []int32 {
	chosen := h.again[:0]
	for _, j := range group {
		if h.doubted[j] {
			chosen = append(chosen, j)
		}
	}
	return chosen
}

// differ samples a group, and again with longer steps those variables that noise has drowned.
// It starts from the modest size: a step that is too short shows itself, and one that is too long does not.
func (h *Hessian) differ(group []int32) error {
	for _, j := range group {
		// Far from its origin, the rounding of x may be the larger noise.
		size := h.modestSize(j)
		step := max(h.root*size, math.Sqrt(spacing(h.x[j]))*math.Sqrt(size))
		// A function may be singular at a bound, so half of the digits are given up to stay near x.
		if gap := h.box.gap(int(j), h.x[j]); gap > 0 {
			step = clamp(hessianGapShare*gap, step*math.Sqrt(h.root), step)
		}
		h.step[j] = max(step, h.shortest[j], h.leastStep(j))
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
	needed = min(needed, widestLeap*taken, hessianLongest*h.generousSize(j))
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
			h.magnitude[h.Index[k]] += math.Abs(h.change[0][k]/h.offset[0][j]) * h.modestSize(j)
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
