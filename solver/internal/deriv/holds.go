package deriv

import (
	"errors"
	"math"
)

// A variable that a bound holds firmly needs only the sign of its slope, once that is known to be no noise.

// isHeld reports whether variable j needs no more than a forward difference, whatever the scheme.
func (d *Jacobian) isHeld(j int32) bool {
	v := &d.variables[j]
	return d.Needs != nil && d.Needs.Held[j] && !d.doubtsHolds && !d.fresh && v.order == 1 && !v.noisy && d.box.gap(int(j), d.x[j]) == 0
}

// verifyHolds follows serve, and serves Central again with no variable held if their slopes fail the test.
func (d *Jacobian) verifyHolds(tested bool) (bool, error) {
	if err := d.testHolds(); err != nil || !d.doubtsHolds {
		return tested, err
	}
	d.refined = true
	return d.serve(Central, 0)
}

// slopesAlongStep is the change that the slopes in hand predict for the move from the last estimate.
func (d *Jacobian) slopesAlongStep() (change float64) {
	for k := 0; k < len(d.groups.Index) && d.Needs != nil; k++ {
		j := d.groups.Index[k]
		change += d.entries[d.Start[j]].slope * (d.x[j] - d.variables[j].last)
	}
	return change
}

// creditStep spares the variables that have just reached a bound their test, if the trapezoidal rule explains the move
// far more closely than their share in it. Noise would not. before is slopesAlongStep with the last slopes.
func (d *Jacobian) creditStep(before float64) {
	const margin = 100
	missed := math.Abs((before+d.slopesAlongStep())/2 - (d.fx[0] - d.rows[0].last))
	for _, j := range d.groups.Index {
		if v := &d.variables[j]; d.box.gap(int(j), d.x[j]) == 0 && margin*missed < math.Abs(d.entries[d.Start[j]].slope*(d.x[j]-v.last)) {
			v.testedOnBound = true
		}
	}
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
