package deriv

import (
	"errors"
	"math"

	"malm/solver/internal/vec"
)

// An estimate reuses two things from earlier ones. Slopes that have stopped changing, as those of linear terms and of
// absent variables, are confirmed all together by one call. And near the last central difference, one point and the
// bend that it found are as good as two.

const (
	// flatShare of their sizes is how far still variables move to show that they have no effect.
	flatShare = 0.9
	// A bend is reused within this relative distance.
	bendReach = 1e-3
)

// moveTogether calls the function with each member moved outwards by an uneven share of its length, so that
// the changes cannot cancel. It leaves the moves in step, and reports whether the function had a value.
func (d *Jacobian) moveTogether(members []int32, length func(j int32) float64) (bool, error) {
	vec.Scatter(d.step, 2)
	for _, j := range members {
		x := d.x[j]
		d.point[j] = d.box.clip(int(j), x+d.box.outward(int(j), x, length(j)*(1.25+d.step[j]/4)))
		d.step[j] = d.point[j] - x
	}
	err := d.f(d.out, d.point)
	if copy(d.point, d.x); errors.Is(err, ErrUndefined) {
		return false, nil
	}
	return err == nil, err
}

// findFlat marks the still variables as flat if no row changes over a long move of them all. It reports whether
// that has changed a row which no forward step did: the row may then be rounded.
func (d *Jacobian) findFlat(still []int32) (awakened bool, err error) {
	defined, err := d.moveTogether(still, func(j int32) float64 { return flatShare * d.generousSize(j) })
	if !defined {
		return false, err
	}
	for _, j := range still {
		v := &d.variables[j]
		v.flat = !v.hidden
		for _, i := range d.Line(int(j)) {
			changed := d.out[i] != d.fx[i]
			v.flat, awakened = v.flat && !changed, awakened || changed && d.rows[i].variation == 0
		}
		v.steady, v.doubted = v.flat, v.doubted && !v.flat
	}
	return awakened, nil
}

// noteSteady records whether the slopes of column j are what they were. It precedes their update.
func (d *Jacobian) noteSteady(j int32, moved float64, slope func(k int32) float64) {
	v := &d.variables[j]
	if moved == 0 {
		return
	}
	v.steady = finite(moved) && !v.noisy
	for k, end := d.span(j); k < end && v.steady; k++ {
		e := &d.entries[k]
		v.steady = math.Abs(slope(k)-e.slope) <= 2*e.err
	}
}

// predictStep leaves in the traces by how much the slopes have missed the change since the last estimate, and by how
// much they may.
func (d *Jacobian) predictStep() {
	for i := range d.rows {
		d.traces[i].misfit, d.traces[i].change = d.fx[i]-d.rows[i].last, 2*d.rows[i].noise
	}
	for _, j := range d.groups.Index {
		move := d.x[j] - d.variables[j].last
		for k, end := d.span(j); k < end; k++ {
			t, e := &d.traces[d.Index[k]], &d.entries[k]
			t.misfit, t.change = t.misfit-e.slope*move, t.change+e.err*math.Abs(move)
		}
	}
}

func (d *Jacobian) wasLinear(j int32) bool {
	return all(d.Line(int(j)), func(i int32) bool { return math.Abs(d.traces[i].misfit) <= d.traces[i].change })
}

// guessSteady marks the variables whose rows have changed linearly since the last estimate.
func (d *Jacobian) guessSteady() {
	d.predictStep()
	for _, j := range d.groups.Index {
		d.variables[j].steady = d.variables[j].steady || d.wasLinear(j)
	}
}

// staysLinear reports whether all slopes were confirmed last time, and have predicted the step from there. A step can
// leave some variables where they were, so a call still confirms them, at estimates that grow ever rarer.
func (d *Jacobian) staysLinear(moved float64) bool {
	if !finite(moved) || d.estimates&(d.estimates-1) == 0 || !all(d.groups.Index, func(j int32) bool { return d.variables[j].confirmedBy > 0 }) {
		return false
	}
	d.predictStep()
	return all(d.groups.Index, d.wasLinear)
}

// mayConfirm reports whether the slopes of column j, if they still hold, are as good as a difference of this order.
func (d *Jacobian) mayConfirm(j int32, order int) bool {
	v := &d.variables[j]
	return v.steady && !v.noisy && (order == 1 || v.flat && d.largestChange(j, v.order) == 0 || v.order == 2 && !d.showsBend(j) &&
		d.isNegligible(j, func(k int32) float64 { return d.entryError(j, k) }))
}

// isNegligible reports whether these errors in column j are far below what a solver needs.
func (d *Jacobian) isNegligible(j int32, err func(k int32) float64) bool {
	for k, end := d.span(j); k < end; k++ {
		if !(err(k) <= coarseError*max(1/d.generousSize(j), d.rows[d.Index[k]].variation/d.size(j))) {
			return false
		}
	}
	return true
}

// confirmSteady tests with one call the groups that have only steady variables. If their slopes predict it, it
// leaves each variable's move in confirmedBy, and in each row's leeway the change that might have gone unseen.
func (d *Jacobian) confirmSteady(order int) error {
	members, groups := d.chosen[:0], 0
	for g := range d.groups.Lines() {
		group := d.groups.Line(g)
		if all(group, func(j int32) bool { return d.mayConfirm(j, order) }) {
			members, groups = append(members, group...), groups+1
		}
	}
	if groups == 0 || groups == 1 && order == 1 && d.groups.Lines() > 1 {
		return nil
	}
	defined, err := d.moveTogether(members, func(j int32) float64 { return max(d.firstStep(j, order), d.leastStep(j)) })
	if !defined {
		return err
	}
	for i := range d.rows {
		r := &d.rows[i]
		d.traces[i].misfit, r.leeway = d.out[i]-d.fx[i], 0
	}
	for _, j := range members {
		for k, end := d.span(j); k < end; k++ {
			if i := d.Index[k]; d.entries[k].slope != 0 {
				d.traces[i].misfit -= d.entries[k].slope * d.step[j]
				d.rows[i].leeway = math.Hypot(d.rows[i].leeway, d.entryError(j, k)*d.step[j])
			}
		}
	}
	d.measureNoise()
	for i := range d.rows {
		d.rows[i].leeway += 2 * d.rows[i].noise
	}
	for _, j := range members {
		if d.step[j] == 0 || !all(d.Line(int(j)), d.isPredicted) {
			return nil
		}
	}
	for _, j := range members {
		d.variables[j].confirmedBy = math.Abs(d.step[j])
	}
	return nil
}

func (d *Jacobian) isPredicted(row int32) bool {
	return math.Abs(d.traces[row].misfit) <= d.rows[row].leeway && finite(d.rows[row].leeway)
}

// confirmedError is the error of entry k of a confirmed column.
func (d *Jacobian) confirmedError(j, k int32) float64 {
	unseen := min(d.rows[d.Index[k]].leeway/d.variables[j].confirmedBy, math.MaxFloat64)
	if d.entries[k].slope == 0 {
		return unseen
	}
	return max(unseen, d.entryError(j, k))
}

// staleBend is the error that an old bend adds to the slope of entry k.
func (d *Jacobian) staleBend(j, k int32) float64 {
	third := max(d.assumedThird(j, k), d.entries[k].third)
	return third * (d.travelled - d.variables[j].bentAt) * d.size(j) * d.variables[j].wanted / 2
}

// mayReuseBend reports whether one point leaves the slopes of column j far more accurate than a solver needs.
func (d *Jacobian) mayReuseBend(j int32) bool {
	v, size := &d.variables[j], d.size(j)
	singular := v.checkedStep > 0 && v.checkedStep < shortestCentral*size
	if v.order != 2 || singular || d.takesLongSteps(j) || d.travelled-v.bentAt > bendReach || d.step[j] > 2*d.taken(j) {
		return false
	}
	return d.isNegligible(j, func(k int32) float64 {
		return errorSafety * (d.staleBend(j, k) + oneSidedRounding*d.noise(j, k)/d.step[j])
	})
}

// fitKnownBend sets the slopes of column j from one point and the bends of its last parabola.
func (d *Jacobian) fitKnownBend(j int32, moved float64) {
	h := d.offset[0][j]
	slope := func(k int32) float64 { return d.change[0][k]/h - d.entries[k].curve*h/2 }
	d.noteSteady(j, moved, slope)
	for k, end := d.span(j); k < end; k++ {
		d.entries[k].slope = slope(k)
	}
	d.variables[j].reusesBend = true
}

func all(indices []int32, holds func(int32) bool) bool {
	for _, index := range indices {
		if !holds(index) {
			return false
		}
	}
	return true
}
