package deriv

import (
	"errors"
	"math"

	"malm/solver/internal/vec"
)

// Central is a request for slopes that a solver can rest its verdict on. Forward differences of a single function
// often are that accurate, and two calls at most can show it: one difference of second order, in a direction without symmetry.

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
	// Far is the move by which the solver would take each second difference.
	Far []float64
}

// meetsNeeds reports whether the whole bound on the error of slope j is within what the solver asks.
func (d *Jacobian) meetsNeeds(j int32) bool {
	return d.Needs != nil && !d.fresh && d.entryError(j, d.Start[j]) <= d.Needs.Accuracy[j]
}

// Expect takes a second derivative of a single function, by which forward differences are corrected within their
// error. It returns what that adds to the last slope. A guess does not overrule what measureCurves has found nearby.
func (d *Jacobian) Expect(j int, curve float64, measured bool) (change float64) {
	v, h := &d.variables[j], d.offset[0][j]
	if d.box.fixed(j) || h == 0 || !finite(curve) || !measured && d.travelled-d.curvedAt <= bendReach {
		return 0
	}
	v.curveMeasured = v.curveMeasured || measured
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
	if d.passesTest() {
		return true, nil
	}
	err := d.measureCurves()
	return err == nil && d.passesTest(), err
}

func (d *Jacobian) passesTest() bool {
	return all(d.groups.Index, func(j int32) bool { return d.isHeld(j) || d.testedError(j) <= d.Needs.Accuracy[j] })
}

// measureCurves removes the truncation of forward differences, by one far point each, once. A solver that goes on to look for
// a saddle finds those in its memory.
func (d *Jacobian) measureCurves() error {
	const leastRatio = 10 // of the two steps
	for _, j := range d.groups.Index {
		v, place := &d.variables[j], d.box.clip(int(j), d.x[j]+d.Needs.Far[j])
		near, far := d.offset[0][j], place-d.x[j]
		if d.isHeld(j) || v.order != 1 || v.confirmedBy > 0 || v.curveMeasured || math.Abs(far) < leastRatio*math.Abs(near) {
			continue
		}
		d.point[j] = place
		err := d.f(d.out, d.point)
		if d.point[j] = d.x[j]; errors.Is(err, ErrUndefined) {
			break
		} else if err != nil {
			return err
		}
		secant := d.entries[d.Start[j]].slope + v.expected*near/2
		d.Expect(int(j), 2*((d.out[0]-d.fx[0])/far-secant)/(far-near), true)
		d.curvedAt = d.travelled
	}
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
	if d.missed, d.testedAt = 0, d.travelled; !some {
		return nil
	}
	once, expected, err := d.missAt(1)
	if d.missed = once - expected; err != nil || d.passesTest() { // the curvature is slight, or as expected
		return err
	}
	twice, _, err := d.missAt(2)
	d.missed = 2*once - twice/2
	return err
}

// missAt returns by how much the slopes miss the change over a multiple of the test's move, and how much of that the
// expected second derivatives explain.
func (d *Jacobian) missAt(multiple float64) (missed, expected float64, err error) {
	predicted := 0.0
	for _, j := range d.groups.Index {
		d.point[j] = d.box.clip(int(j), d.x[j]+multiple*d.step[j])
		move := d.point[j] - d.x[j]
		predicted, expected = predicted+d.entries[d.Start[j]].slope*move, expected+d.variables[j].expected*move*move/2
	}
	err = d.f(d.out, d.point)
	if copy(d.point, d.x); errors.Is(err, ErrUndefined) {
		return math.NaN(), 0, nil
	}
	return d.out[0] - d.fx[0] - predicted, expected, err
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
