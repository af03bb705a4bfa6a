package deriv

import "math"

const (
	// maxRepeats limits how often one estimate repeats a difference, and widestLeap how much a repeat changes its step.
	maxRepeats = 7
	widestLeap = 1e4
	// A difference is repeated if its step is off by the factor worthwhile, and its relative error above negligible.
	worthwhile = 4
	negligible = 1e-9
	// significant is the multiple of the noise above which a residual counts.
	significant = 2
	// A residual is a weighted mean of noise; the noise is about noisePerResidual times as large.
	noisePerResidual = 4
	// loudestNoise is the share of a row's magnitude above which a residual is never put down to noise.
	loudestNoise = 1e-4
	// longestShare of a variable's size, or of 1 if that is larger, limits every step.
	longestShare = 0.093
)

// compareResiduals judges a residual that a shorter step has left significant. Truncation falls with the
// cube of the step, or at least with its root at a singularity such as √x. Noise does not fall.
func (d *Jacobian) compareResiduals(j, k int32, third, residual float64) {
	v, e, r := &d.variables[j], &d.entries[k], &d.rows[d.Index[k]]
	if third > 2*e.third || third < e.third*v.shrunkBy*v.shrunkBy*v.shrunkBy {
		v.settled = false
	}
	// While the step spans the gap to a bound, even a logarithm there could be the cause.
	gap := d.box.gap(int(j), d.x[j])
	if gap > leastStep(d.x[j]) && gap < d.taken(j) {
		return
	}
	if residual > min(0.3, 3*math.Sqrt(v.shrunkBy))*e.residual && residual < loudestNoise*r.magnitude {
		r.raise(noisePerResidual * max(residual, min(e.residual, 10*residual)))
	}
}

// revise requests a better step for the pending variables that need one, and reports whether there are any.
func (d *Jacobian) revise(mayRepeat bool) (some bool) {
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		if !v.pending {
			continue
		}
		h := d.taken(j)
		better := d.betterStep(j)
		if mayRepeat && (better > 2*h || better < h/2) {
			v.shrunkBy = 0
			if better < h {
				v.shrunkBy = better / h
			}
			d.request(j, better)
			some = true
			continue
		}
		d.accept(j)
	}
	return some
}

func (d *Jacobian) accept(j int32) {
	v, signal := &d.variables[j], d.signal(j, forwardGoal)
	v.pending, v.checkedNoise = false, d.columnNoise(j)
	// Whatever a review has left unresolved, another one in a forward estimate would too.
	v.flat, v.resolved = signal == 0, v.resolved || signal > 0
	if !v.checked {
		v.checkedStep = 0
		return
	}
	// A unit from the start gives way to the step that was found, as far as the neutral unit 1.
	shown := d.taken(j) / centralFraction
	v.unit = clamp(shown, min(v.unit, 1), max(v.unit, min(1, d.box.Upper[j]-d.box.Lower[j])))
}

func (d *Jacobian) longestStep(j int32) float64 { return longestShare * max(1, d.size(j)) }

// canGrow reports whether a longer step could be taken.
func (d *Jacobian) canGrow(j int32) bool {
	h := d.taken(j)
	return h > reach*d.variables[j].wanted && 2*h < d.longestStep(j)
}

// betterStep returns the step that variable j should have taken, or the one it took if that will do.
func (d *Jacobian) betterStep(j int32) float64 {
	v, h := &d.variables[j], d.taken(j)
	b := d.weigh(j)
	if b.noisier && v.shrunkBy > 0 {
		// The step was shortened in vain, and the one before it was already too short.
		return min(max(b.best, h/v.shrunkBy*worthwhile), d.longestStep(j))
	}
	if b.curved && b.best < h/worthwhile && b.truncation > negligible && !v.settled {
		return max(b.best, h/widestLeap, leastStep(d.x[j]))
	}
	if v.shrunkBy > 0 || !d.canGrow(j) {
		return h
	}
	longer := h
	if b.best > worthwhile*h && b.rounding > negligible {
		longer = b.best
	}
	if signal := d.signal(j, centralGoal); signal < 1 && !b.curved {
		longer = max(longer, h*10/math.Sqrt(signal))
	}
	return min(longer, h*widestLeap, d.longestStep(j))
}

// balance sums up the errors of a column.
type balance struct {
	// best is the step that minimises the sum of the relative errors.
	best float64
	// rounding and truncation are the largest relative errors at the step taken.
	rounding, truncation float64
	// curved says that a third derivative showed, and noisier that a row has just proved noisier than was thought.
	curved, noisier bool
}

func (d *Jacobian) weigh(j int32) balance {
	h := d.taken(j)
	b := balance{best: h}
	var noise, thirds float64
	for k, end := d.span(j); k < end; k++ {
		e, r := &d.entries[k], &d.rows[d.Index[k]]
		b.noisier = b.noisier || r.raised
		if !d.variables[j].checked {
			continue
		}
		third, length := d.assumedThird(j, k), d.size(j)
		switch {
		case e.residual > significant*r.noise:
			third, length, b.curved = e.third, min(length, e.bend/e.third), true
		case e.third*h*h*h > r.noise && !r.raised:
			// A remembered third derivative, or one at the edge of showing, forbids a longer step.
			third = min(e.third, 3*r.noise/h/h/h)
		}
		if yardstick := d.yardstick(j, k, length); yardstick > 0 {
			noise += r.noise / yardstick
			thirds += third / yardstick
			b.rounding = max(b.rounding, d.rounding(j, k)/yardstick)
			b.truncation = max(b.truncation, third*h*h/6/yardstick)
		}
	}
	if best := math.Cbrt(3 * noise / thirds); best > 0 {
		b.best = best
	}
	return b
}
