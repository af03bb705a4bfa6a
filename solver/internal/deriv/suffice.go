package deriv

import (
	"errors"
	"math"

	"malm/solver/internal/vec"
)

// Central is a request for slopes that a solver can rest its verdict on. Forward differences of a single function
// often are that accurate, and two calls can show it: one difference of second order, in a direction without symmetry.

const (
	// forwardPessimism is the factor by which the bound on a forward difference's error is taken to exceed that error.
	// Its truncation counts for still less, since Expect removes that.
	forwardPessimism, truncationPessimism = 10, 50
	// sampleSafety multiplies the error that one direction shows.
	sampleSafety = 2
	// A test moves by so many forward steps, which makes its own rounding negligible.
	testStretch = 30
)

// Needs is what a solver asks of a gradient.
type Needs struct {
	// Accuracy is the error that each slope may have.
	Accuracy []float64
	// Held marks the variables that a bound holds with a force far above the error of their slopes.
	Held []bool
}

// isHeld reports whether variable j needs no more than a forward difference, whatever the scheme.
func (d *Jacobian) isHeld(j int32) bool {
	v := &d.variables[j]
	return d.Needs != nil && d.Needs.Held[j] && !d.doubtsHolds && !d.fresh && v.order == 1 && !v.noisy && d.box.gap(int(j), d.x[j]) == 0
}

// meetsNeeds reports whether the whole bound on the error of slope j is within what the solver asks.
func (d *Jacobian) meetsNeeds(j int32) bool {
	return d.Needs != nil && !d.fresh && d.entryError(j, d.Start[j]) <= d.Needs.Accuracy[j]
}

// verifyHolds follows serve, and serves Central again with no variable held if their slopes fail the test.
func (d *Jacobian) verifyHolds(tested bool) (bool, error) {
	if err := d.testHolds(); err != nil || !d.doubtsHolds {
		return tested, err
	}
	d.refined = true
	return d.serve(Central, 0)
}

// testHolds spends one call on the held variables, whose slopes may be noise that nothing else has shown. Each moves
// far beyond its step, and so as to change the function by as much as any other.
func (d *Jacobian) testHolds() error {
	const longest = 1e-3
	change, untested := 0.0, false
	for _, j := range d.groups.Index {
		if d.isHeld(j) {
			change = max(change, testStretch*math.Abs(d.entries[d.Start[j]].slope*d.offset[0][j]))
			untested = untested || !d.variables[j].testedOnBound
		}
	}
	if !untested || change == 0 {
		return nil
	}
	predicted, least := 0.0, math.Inf(1)
	for _, j := range d.groups.Index {
		if slope, step := d.entries[d.Start[j]].slope, d.offset[0][j]; d.isHeld(j) && slope != 0 {
			move := min(change/math.Abs(slope), longest*d.size(j))
			d.point[j], d.variables[j].testedOnBound = d.box.clip(int(j), d.x[j]+math.Copysign(move, step)), true
			own := slope * (d.point[j] - d.x[j])
			predicted, least = predicted+own, min(least, math.Abs(own))
		}
	}
	err := d.f(d.out, d.point)
	if copy(d.point, d.x); err != nil && !errors.Is(err, ErrUndefined) {
		return err
	}
	d.doubtsHolds = err != nil || !(math.Abs(d.out[0]-d.fx[0]-predicted) <= least/2)
	return nil
}

// Expect takes a guess at a second derivative of a single function, by which forward differences are corrected
// within their error. It returns what that adds to the last slope. A measured one is not overruled.
func (d *Jacobian) Expect(j int, curve float64) (change float64) {
	v, h := &d.variables[j], d.offset[0][j]
	if d.box.fixed(j) || h == 0 || !finite(curve) || d.knowsCurves() {
		return 0
	}
	e := &d.entries[d.Start[j]]
	limit := 2 * e.err / math.Abs(h)
	if curve = clamp(curve, -limit, limit); v.order == 1 && e.slope != 0 {
		change = (v.expected - curve) * h / 2
	}
	v.expected, e.slope, d.missed = curve, e.slope+change, d.missed-change*v.testedBy
	return change
}

// likelyError is that of the forward difference of variable j.
func (d *Jacobian) likelyError(j int32) float64 {
	k := d.Start[j]
	if d.variables[j].confirmedBy > 0 {
		return d.errorOf(j, k) / forwardPessimism
	}
	return max(d.errorOf(j, k)/truncationPessimism, errorSafety*d.rounding(j, k)/forwardPessimism)
}

// forwardMaySuffice reports whether the errors of the last forward differences are worth a test.
func (d *Jacobian) forwardMaySuffice() bool {
	return d.Needs != nil && !d.refined && !d.fresh && all(d.groups.Index, func(j int32) bool {
		v := &d.variables[j]
		return d.isHeld(j) || !d.takesLongSteps(j) && !v.featured && d.likelyError(j) <= d.Needs.Accuracy[j]
	})
}

// forwardSuffices serves Central by forward differences, if they pass the test. Its result holds nearby.
func (d *Jacobian) forwardSuffices(moved float64) (bool, error) {
	if !d.forwardMaySuffice() {
		return false, nil
	}
	if moved > 0 {
		if err := d.takeDifferences(Forward, moved, true); err != nil || !d.forwardMaySuffice() {
			return false, err
		}
	}
	if d.travelled-d.testedAt > bendReach {
		if err := d.testForward(); err != nil {
			return false, err
		}
	}
	if !d.passesTest() && !d.knowsCurves() {
		if err := d.measureCurves(); err != nil {
			return false, err
		}
	}
	return d.passesTest(), nil
}

func (d *Jacobian) passesTest() bool {
	return all(d.groups.Index, func(j int32) bool { return d.isHeld(j) || d.testedError(j) <= d.Needs.Accuracy[j] })
}

// knowsCurves reports whether measureCurves has been at work nearby.
func (d *Jacobian) knowsCurves() bool { return d.travelled-d.curvedAt <= bendReach }

// measureCurves removes the truncation of forward differences, by the first point of each central one. If that is not
// enough, the caller's memory of the point spares a call.
func (d *Jacobian) measureCurves() error {
	const leastRatio = 10 // of the two steps
	for _, j := range d.groups.Index {
		v, near := &d.variables[j], d.offset[0][j]
		far, _ := d.box.stencil(int(j), d.x[j], d.firstStep(j, 2), 0, 2)
		if d.isHeld(j) || v.order != 1 || v.confirmedBy > 0 || math.Abs(far) < leastRatio*math.Abs(near) {
			continue
		}
		d.point[j] = d.box.clip(int(j), d.x[j]+far)
		err := d.f(d.out, d.point)
		if d.point[j] = d.x[j]; errors.Is(err, ErrUndefined) {
			break
		} else if err != nil {
			return err
		}
		secant := d.entries[d.Start[j]].slope + v.expected*near/2
		d.Expect(int(j), 2*((d.out[0]-d.fx[0])/far-secant)/(far-near))
	}
	d.curvedAt = d.travelled
	return nil
}

// testForward sets missed to the error of the change that the slopes predict for a move of several steps. A longer
// one would show the third derivative of a steep valley, which the slopes do not suffer from.
func (d *Jacobian) testForward() error {
	const shortest = 1e-7
	vec.Scatter(d.step, 3)
	some := false
	for _, j := range d.groups.Index {
		side := d.step[j]
		if d.step[j] = 0; !d.isHeld(j) {
			length := clamp(testStretch*d.taken(j), shortest*d.size(j), centralFraction*d.size(j))
			d.step[j], _ = d.box.stencil(int(j), d.x[j], length*(1+math.Abs(side)/2), side, 2)
			some = true
		}
		d.variables[j].testedBy = d.step[j]
	}
	d.missed, d.testedAt = 0, d.travelled
	for k := 0; k < 2 && some; k++ {
		predicted := 0.0
		for _, j := range d.groups.Index {
			d.point[j] = d.box.clip(int(j), d.x[j]+float64(k+1)*d.step[j])
			predicted += d.entries[d.Start[j]].slope * (d.point[j] - d.x[j])
		}
		err := d.f(d.out, d.point)
		if copy(d.point, d.x); errors.Is(err, ErrUndefined) {
			d.out[0] = math.NaN()
		} else if err != nil {
			return err
		}
		d.missed += [...]float64{2, -0.5}[k] * (d.out[0] - d.fx[0] - predicted)
	}
	return nil
}

// testedError is the error of the slope of variable j, if it alone were to blame for what the test has missed.
func (d *Jacobian) testedError(j int32) float64 {
	v := &d.variables[j]
	shown := math.Abs(d.missed / v.testedBy)
	if v.confirmedBy > 0 { // it may have changed since the test
		shown = max(shown, d.rows[0].unconfirmed/v.confirmedBy)
	}
	return max(sampleSafety*shown, d.likelyError(j))
}
