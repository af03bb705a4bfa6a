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
	// slowestFall is the most that a shorter step leaves of a residual that is not noise.
	slowestFall = 0.3
	// loudestNoise is the share of a row's extent above which a residual is never put down to noise.
	loudestNoise = 1e-4
	// A row whose relative noise is over faintRow times that of a curved row has less say in the step.
	// Else the far tails of a peak, which are all noise, would choose a step too long for the peak itself.
	faintRow = 10
	// longestShare of a variable's size, or of its neutral unit if that is larger, limits every step.
	longestShare = 0.093
)

// compareResiduals judges the residual that a shorter step has left. Truncation falls with the cube of the
// step; at a kink with the step itself, and beside a singularity such as √x with its root. Noise does not fall.
func (d *Jacobian) compareResiduals(j, k int32, third, residual float64) {
	v, e, r := &d.variables[j], &d.entries[k], &d.rows[d.Index[k]]
	h, ratio := d.taken(j), v.shrunkBy
	if residual > significant*d.noise(j, k) && (third > 2*e.third || third < e.third*ratio*ratio*ratio) {
		v.settled = false
	}
	// While the step spans the gap to a bound, even a logarithm there could be the cause.
	if gap := d.box.gap(int(j), d.x[j]); gap > d.leastStep(j) && gap < h {
		return
	}
	fall := 3 * math.Sqrt(ratio)
	if v.wasTwoSided && d.twoSided(j) {
		// A smooth function keeps its bend, so the change of the bend is a second sample of the noise.
		fall, residual = 10*ratio, max(residual, math.Abs(e.bend-e.checkedBend)*h*h/4)
	}
	if residual > significant*d.noise(j, k) && residual > min(slowestFall, fall)*e.residual && residual < loudestNoise*r.extent {
		r.raise(noisePerResidual * max(residual, min(e.residual, 10*residual)))
	}
}

// explainSurprise puts a disagreement with a forward difference down to noise in that difference, if it is far
// more than the truncation that was measured, and yet too small to mean that the step missed the function's shape.
func (d *Jacobian) explainSurprise(j, k int32, truncation float64) {
	e, r := &d.entries[k], &d.rows[d.Index[k]]
	noise := e.surprise * d.variables[j].lastStep
	if e.surprise > 30*truncation && noise > significant*d.noise(j, k) && noise < loudNoise*r.extent {
		r.raise(2 * noise)
	}
}

// revise requests a better step for the pending variables that need one, and reports whether there are any.
func (d *Jacobian) revise(mayRepeat bool) (some bool) {
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		if !v.pending {
			continue
		}
		h, widened := d.taken(j), d.widen(j)
		better := d.betterStep(j)
		if widened {
			better = max(better, centralFraction*d.size(j))
		}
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
	// A unit from the start gives way to the step that was found, as far as the neutral unit.
	f, shown := &d.frames[j], d.taken(j)/centralFraction
	f.unit = clamp(shown, min(f.unit, f.neutral), max(f.unit, min(f.neutral, d.box.Upper[j]-d.box.Lower[j])))
}

// longestStep is shorter where the size is known: noise is then no sign that it is larger.
func (d *Jacobian) longestStep(j int32) float64 {
	share := longestShare
	for k, end := d.span(j); k < end && d.variables[j].featured; k++ {
		if yardstick := d.yardstick(j, k, d.size(j)); yardstick > 0 {
			share = clamp(math.Cbrt(d.noise(j, k)/yardstick/d.size(j)), longestCentral, share)
		}
	}
	return share * d.generousSize(j)
}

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
	// A step that has been bad once gets less benefit of the doubt.
	tooLong := b.best < h/worthwhile || v.shrunkBy > 0 && b.best < h/2
	if b.curved && tooLong && b.truncated && !v.settled {
		return max(b.best, h/widestLeap, d.leastStep(j))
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
	// rounding is the largest relative error from noise, and truncated says that truncation is not negligible.
	rounding  float64
	truncated bool
	// curved says that a third derivative showed, and noisier that a row has just proved noisier than was thought.
	curved, noisier bool
}

func (d *Jacobian) weigh(j int32) balance {
	h := d.taken(j)
	b := balance{best: h}
	var noise, thirds float64
	faintest := faintRow * d.clearestCurve(j)
	for k, end := d.span(j); k < end; k++ {
		e, r := &d.entries[k], &d.rows[d.Index[k]]
		b.noisier = b.noisier || r.raised
		if !d.variables[j].checked {
			continue
		}
		third, length := d.assumedThird(j, k), d.size(j)
		switch {
		case e.residual > significant*d.noise(j, k):
			third, length, b.curved = e.third, min(length, e.bend/e.third), true
		case e.third*h*h*h > d.noise(j, k) && !r.raised:
			// A remembered third derivative, or one at the edge of showing, forbids a longer step.
			third = min(e.third, 3*d.noise(j, k)/h/h/h)
		}
		if yardstick := d.yardstick(j, k, length); yardstick > 0 {
			weight := 1 / max(yardstick, d.noise(j, k)/faintest)
			noise += weight * d.noise(j, k)
			thirds += weight * third
			b.rounding = max(b.rounding, d.rounding(j, k)/yardstick)
			truncation := third * h * h / 6
			b.truncated = b.truncated || truncation > negligible*yardstick || truncation*d.generousSize(j) > coarseError
		}
	}
	if best := math.Cbrt(3 * noise / thirds); best > 0 {
		b.best = best
	}
	return b
}

// clearestCurve returns the least relative noise among the entries of column j that showed a third derivative, or +Inf.
func (d *Jacobian) clearestCurve(j int32) float64 {
	least := math.Inf(1)
	for k, end := d.span(j); k < end && d.variables[j].checked; k++ {
		if noise, yardstick := d.noise(j, k), d.yardstick(j, k, 0); d.entries[k].residual > significant*noise && yardstick > 0 {
			least = min(least, noise/yardstick)
		}
	}
	return least
}
