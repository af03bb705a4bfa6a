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
	forwardPessimism = 10
	// sampleSafety multiplies the error that one direction shows.
	sampleSafety = 2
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
	return d.Needs != nil && d.Needs.Held[j] && d.variables[j].order == 1 && !d.variables[j].noisy && d.box.gap(int(j), d.x[j]) == 0
}

// forwardMaySuffice reports whether the errors of the last forward differences are worth a test.
func (d *Jacobian) forwardMaySuffice() bool {
	return d.Needs != nil && !d.refined && !d.fresh && all(d.groups.Index, func(j int32) bool {
		v := &d.variables[j]
		return d.isHeld(j) || !d.takesLongSteps(j) && !v.featured && d.errorOf(j, d.Start[j]) <= forwardPessimism*d.Needs.Accuracy[j]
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
	return all(d.groups.Index, func(j int32) bool { return d.isHeld(j) || d.testedError(j) <= d.Needs.Accuracy[j] }), nil
}

// testForward sets missed to the error of the change that the slopes predict for a move by central steps.
func (d *Jacobian) testForward() error {
	vec.Scatter(d.step, 3)
	some := false
	for _, j := range d.groups.Index {
		side := d.step[j]
		if d.step[j] = 0; !d.isHeld(j) {
			d.step[j], _ = d.box.stencil(int(j), d.x[j], centralFraction*d.size(j)*(1+math.Abs(side)/2), side, 2)
			some = true
		}
		d.variables[j].testedBy = math.Abs(d.step[j])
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
	return max(sampleSafety*math.Abs(d.missed)/d.variables[j].testedBy, d.errorOf(j, d.Start[j])/forwardPessimism)
}
