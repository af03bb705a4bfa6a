package deriv

import "math"

// entry is what the differences have shown of one entry of the Jacobian.
type entry struct {
	// bend is the size of f″, and curve is f″ in the last parabola.
	slope, bend, curve, err float64
	// third is the size of f‴, and checkedBend that of f″, when a third point was last taken.
	third, checkedBend float64
	// skew is f‴ with its sign, from the last third point at which it stood out from the noise.
	skew float64
	// residual is the least noise that would explain what the third point showed.
	residual float64
	// surprise is how far the slope lies from a forward difference at the same x, beyond what the bend explains.
	surprise float64
	// spared is the share of the rounding of x that was found not to reach the row.
	spared float64
	// foreseen says that the changes of forward differences had already shown as large a bend.
	foreseen bool
}

// fitLine sets the slopes of column j from one point. The change of a slope since the last estimate brackets
// its bend: from above if variable j alone caused it, and from below if all variables had their share.
func (d *Jacobian) fitLine(j int32, moved float64) {
	v, h := &d.variables[j], d.offset[0][j]
	v.order = 1
	d.noteSteady(j, moved, func(k int32) float64 { return d.change[0][k] / h })
	own, shared := math.Abs(d.x[j]-v.last), moved*d.modestSize(j)
	for k, end := d.span(j); k < end; k++ {
		e := &d.entries[k]
		slope := d.change[0][k] / h
		if slope != 0 {
			slope -= v.expected * h / 2
		}
		switch {
		case !finite(moved):
			e.bend = math.Abs(slope) / d.size(j)
		case moved > 0:
			change, blur := math.Abs(slope-e.slope), e.err+2*d.noise(j, k)/math.Abs(h)
			if own > 0 {
				e.bend = min(e.bend, bendMemory*(change+blur)/own)
			}
			e.bend = max(e.bend, (change-blur)/shared)
		}
		e.slope = slope
	}
}

// fitParabola sets the slopes and bends of column j from two points.
func (d *Jacobian) fitParabola(j int32, moved float64) {
	v, a, b := &d.variables[j], d.offset[0][j], d.offset[1][j]
	hadBend := v.order == 2
	v.order, v.bentAt = 2, d.travelled
	rise := func(k int32) float64 { return d.change[1][k]/b - d.change[0][k]/a }
	slopeOf := func(k int32) float64 { return d.change[0][k]/a - rise(k)*(a/(b-a)) }
	d.noteSteady(j, moved, slopeOf)
	for k, end := d.span(j); k < end; k++ {
		e := &d.entries[k]
		e.curve = 2 * rise(k) / (b - a)
		slope, bend := slopeOf(k), min(math.Abs(e.curve), math.MaxFloat64)
		e.surprise, e.foreseen = 0, !hadBend && d.estimates > 2 && bend < worthwhile*e.bend
		if change := math.Abs(slope - e.slope); moved == 0 && change > e.err+d.rounding(j, k) {
			v.doubted, e.surprise = true, max(0, change-bend*v.lastStep)
		}
		if hadBend && moved < nearby && math.Abs(bend-e.bend) > bendJitter*bend+2*d.bendNoise(j, k) {
			v.doubted = true
		}
		e.slope, e.bend = slope, bend
	}
}

// rounding returns the error that noise leaves in the slope of entry k.
func (d *Jacobian) rounding(j, k int32) float64 {
	weight := 2.0
	switch {
	case d.variables[j].order == 1:
	case d.twoSided(j) && !d.variables[j].reusesBend:
		weight = 1
	default:
		weight = oneSidedRounding
	}
	return weight * d.noise(j, k) / d.taken(j)
}

// isSpeck reports whether the slope of entry k could be noise alone, or is reversed by its own bend within the step.
// Eight calls may measure far too little noise, and a single one, as in a faint forward difference, still less.
func (d *Jacobian) isSpeck(j, k int32) bool {
	const underestimate = 10
	v, blur := &d.variables[j], d.rounding(j, k)
	if v.noisy {
		blur *= underestimate
	}
	if v.order == 2 {
		blur = max(blur, d.clearBend(j, k)*d.taken(j))
		if v.faint && !v.doubted && !v.checked && len(d.rows) == 1 { // in doubt, that change may be a narrow feature
			blur = max(blur, underestimate*v.auditedChange/d.taken(j))
		}
	}
	return math.Abs(d.entries[k].slope) < blur
}

func (d *Jacobian) twoSided(j int32) bool { return (d.offset[0][j] > 0) != (d.offset[1][j] > 0) }

// errorOf is the error of entry k, whether it has been differenced or confirmed.
func (d *Jacobian) errorOf(j, k int32) float64 {
	if d.variables[j].confirmedBy > 0 {
		return d.confirmedError(j, k)
	}
	return d.entryError(j, k)
}

func (d *Jacobian) entryError(j, k int32) float64 {
	v, e, h := &d.variables[j], &d.entries[k], d.taken(j)
	var truncation float64
	switch {
	case v.order == 1:
		truncation = forwardSafety * h * d.assumedBend(j, k) / 2
	case v.checked && v.featured:
		// The third point measures f‴ beside x, where it may pass through 0.
		truncation = (e.third + d.assumedThird(j, k)/thirdSafety*h/d.size(j)) * h * math.Abs(d.offset[1][j]) / 6
	case v.checked:
		truncation = e.third * h * math.Abs(d.offset[1][j]) / 6
	default:
		truncation = d.assumedThird(j, k) * h * math.Abs(d.offset[1][j]) / 6
	}
	if v.reusesBend {
		truncation += d.staleBend(j, k)
	}
	if err := errorSafety * (d.rounding(j, k) + d.drift(j, k) + truncation); finite(err) {
		return err
	}
	return math.MaxFloat64
}
