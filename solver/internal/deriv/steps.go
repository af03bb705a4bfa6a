package deriv

import "math"

const (
	// errorSafety multiplies every error, forwardSafety the bend that is only bracketed, and thirdSafety the
	// third derivative that is only inferred.
	errorSafety   = 2
	forwardSafety = 4
	thirdSafety   = 10
	// oneSidedRounding is how much more noise enters a one-sided difference of second order than a two-sided one.
	oneSidedRounding = 4
	// bendMemory lets a bend exceed what the last move showed, since moves along a valley show too little.
	bendMemory = 10

	// A forward step stays within these shares of the variable's size.
	shortestForward = 1e-3 * forwardFraction
	longestForward  = 3.1e-4
	// A central step that no third point has checked stays within these.
	shortestCentral = centralFraction / 4
	longestCentral  = centralFraction * 30
	// ampleSignal is a little more than an ordinary central step gives in a well-scaled function.
	ampleSignal = 1e4

	// Near a bound, where a function may be singular, a forward step is gapShare of the gap,
	// as long as rounding leaves the slope an accuracy of boundAccuracy.
	gapShare      = 1.1e-3
	boundAccuracy = 1e-6
)

// firstStep returns the step that variable j tries first.
func (d *Jacobian) firstStep(j int32, order int) float64 {
	v, size, gap := &d.variables[j], d.size(j), d.box.gap(int(j), d.x[j])
	switch given := d.givenStep(j); {
	case v.noisy && order == 1:
		return max(given, v.forward*size)
	case given > 0 && order == 1:
		return given
	case order == 1 && gap > 0:
		return min(d.forwardShare(j)*size, max(gapShare*gap, v.shortest))
	case order == 1:
		return d.forwardShare(j) * size
	case v.checkedStep == 0:
		return v.central * size
	}
	// A step that had to be short near a bound follows the gap.
	then := d.box.gap(int(j), v.checkedAt)
	if v.checkedStep < shortestCentral*size && gap > 0 && then > 0 && then < nearBound*size {
		return min(v.checkedStep*(gap/then), v.central*size)
	}
	return v.checkedStep
}

// forwardShare is the planned forward step, lengthened if the values round more coarsely than at the last point.
// At a start where x and the functions are 0 they do not round at all.
func (d *Jacobian) forwardShare(j int32) float64 {
	planned, growth := d.variables[j].forward, 1.0
	for k, end := d.span(j); k < end && planned < forwardFraction; k++ {
		if rounding := epsilon * math.Abs(d.fx[d.Index[k]]); rounding > growth*d.noise(j, k) {
			growth = rounding / d.noise(j, k)
		}
	}
	return max(planned, min(planned*math.Sqrt(growth), forwardFraction))
}

func (d *Jacobian) givenStep(j int32) float64 {
	if d.box.AbsoluteStep == nil && d.box.RelativeStep == nil {
		return 0
	}
	return d.box.givenStep(int(j), d.x[j], d.modestSize(j))
}

// assumedBend is the bend that a forward difference must allow for.
func (d *Jacobian) assumedBend(j, k int32) float64 {
	size := d.size(j)
	if d.entries[k].slope == 0 {
		return d.clearBend(j, k)
	}
	return max(d.clearBend(j, k), d.rows[d.Index[k]].variation/size/size)
}

// assumedThird infers f‴ for a function that varies on the length of the variable's size.
func (d *Jacobian) assumedThird(j, k int32) float64 {
	size := d.size(j)
	return thirdSafety * max(d.clearBend(j, k), math.Abs(d.entries[k].slope)/size) / size
}

// yardstick is the slope against which the error of entry k counts, if its bend holds over the given length.
// It is 0 for an entry that the variable does not affect.
func (d *Jacobian) yardstick(j, k int32, length float64) float64 {
	e := &d.entries[k]
	if e.slope == 0 && e.bend == 0 {
		return 0
	}
	return d.rows[d.Index[k]].variation/d.size(j) + d.clearBend(j, k)*length
}

// balancedSteps returns the steps that minimise the sum of the relative errors in column j, and the largest
// relative noise of its rows.
func (d *Jacobian) balancedSteps(j int32) (forward, central, coarsest float64) {
	size := d.size(j)
	var noise, bend, third float64
	for k, end := d.span(j); k < end; k++ {
		yardstick := d.yardstick(j, k, size)
		if yardstick == 0 {
			continue
		}
		r := &d.rows[d.Index[k]]
		noise += d.noise(j, k) / yardstick
		bend += d.assumedBend(j, k) / yardstick
		third += d.assumedThird(j, k) / yardstick
		coarsest = max(coarsest, d.noise(j, k)/r.variation)
	}
	return 2 * math.Sqrt(noise/bend), math.Cbrt(3 * noise / third), coarsest
}

// plan chooses the next steps of variable j.
func (d *Jacobian) plan(j int32) {
	v, size := &d.variables[j], d.size(j)
	v.last, v.lastStep, v.auditedChange = d.x[j], d.taken(j), 0
	if v.noisy {
		d.planAgainstNoise(j)
		return
	}
	d.forgetLongStep(j)
	forward, central, coarsest := d.balancedSteps(j)
	if !(forward > 0 && finite(forward) && central > 0) {
		return
	}
	if f := &d.frames[j]; f.unit > f.neutral {
		f.unit = clamp(bendMemory*forward/forwardFraction, f.neutral, f.unit)
		size = d.size(j)
	}
	shortest := shortestForward * size
	if v.checkedStep > 0 {
		shortest = min(shortest, v.checkedStep*(forwardFraction/centralFraction))
	}
	v.forward = clamp(forward, shortest, longestForward*size) / size
	v.central = clamp(central/size, shortestCentral, longestCentral*math.Cbrt(max(1, math.Abs(d.x[j])/size)))
	v.shortest = coarsest * size / boundAccuracy
}

// forgetLongStep drops a step that was lengthened against noise, once an ordinary one would do.
func (d *Jacobian) forgetLongStep(j int32) {
	v, ample := &d.variables[j], 1.0
	if v.order == 2 {
		ample = ampleSignal
	}
	if v.checkedStep > longestCentral*d.size(j) && d.signal(j, centralGoal) > ample {
		v.finding = finding{}
	}
}
