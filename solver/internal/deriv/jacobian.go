package deriv

import (
	"cmp"
	"math"

	"malm/solver/internal/sparse"
)

// Jacobian estimates a sparse Jacobian by differences, with an error for each entry.
//
// A difference with step h errs by about ν/h from the rounding noise ν of its row, and by h·f″/2 (forward)
// or h²·f‴/6 (central) from truncation. noise.go estimates ν, and steps.go balances the two for the next
// call. Two central points show f″ but not f‴, so f‴ is inferred from f′, f″ and the variable's size. Where
// the points contradict that inference, review.go measures it with a third point, and repeats the difference
// if the step was bad. The finding is kept for as long as the variable stays near.
type Jacobian struct {
	sampler
	// Announce may be nil. The results do not depend on it.
	Announce Announcer
	// Needs may be set for a single row. It lets Central take forward differences where those will do.
	Needs *Needs

	groups sparse.Pattern
	// zeros lists the slots of fixed variables.
	zeros     []int32
	variables []variable
	entries   []entry
	rows      []row
	// chosen is room for the pending part of a group.
	chosen []int32
	// known says that the last estimate was completed, so that the next can be compared with it.
	known bool
	// fresh says that none has been completed yet.
	fresh bool
	// audited says that the next forward differences are to be audited.
	audited bool
	// travelled sums the relative distances between the estimates.
	travelled float64
	// estimates counts those that were completed.
	estimates int
	// listenedAt is the distance travelled at the meter's last use, and thorough says that a solver's steps have failed.
	meter              *Meter
	listenedAt         float64
	listened, thorough bool
	// missed is by how much forward differences missed their test, at the distance testedAt.
	// Their truncation was measured at the distance curvedAt. refined says that central ones have taken over.
	missed, testedAt, curvedAt float64
	refined                    bool
	// doubtsHolds says that the slopes of variables on their bounds have failed their test.
	doubtsHolds bool
	// extrapolator is made at its first use, which most solves never reach.
	extrapolator *extrapolator
}

type variable struct {
	// last is x at the last estimate, and soundedAt the distance travelled at the last sounding.
	last, soundedAt float64
	// forward and central are the steps planned, as multiples of the variable's size.
	// Below shortest, rounding would spoil a forward difference.
	forward, central, shortest float64
	// wanted is the step asked for, which bounds and undefined values may have cut.
	wanted float64
	// auditedChange is the largest change by the forward step that this estimate has audited.
	auditedChange float64
	// lastStep is the step that the last estimate took.
	lastStep float64
	// order is that of the present difference, 1 or 2.
	order int
	// pending marks the variable for the next round of calls.
	pending bool
	// featured says that a survey has found the variable's size.
	featured bool
	// hidden says that only steps far shorter than the first one change a row.
	// remeasured and suspended say that the variable takes part in a new frame's calls, or waits for them.
	hidden, remeasured, suspended bool
	// resolved says that a step has once moved a row well clear of its noise, and flat that not even a long one did.
	resolved, flat bool
	// doubted says that the present difference disagrees with the last one.
	doubted bool
	// faint says that its first forward difference may be all truncation or noise.
	faint bool
	// noisy says that one of its rows has measured noise, and unsettled that it has taken no step against that yet.
	noisy, unsettled bool
	// steady says that its slopes have stopped changing, and reusesBend that the present difference has only one point.
	steady, reusesBend bool
	// confirmedBy is the move that has confirmed its slopes for this estimate, or 0.
	confirmedBy float64
	// testedBy is its move in the last test of forward differences.
	testedBy float64
	// testedOnBound says that a longer move from a bound has tested its slope there.
	testedOnBound bool
	// bentAt is the distance travelled at its last parabola.
	bentAt float64
	// expected is a solver's guess at its second derivative, or 0. curveMeasured says that it was once more than a guess.
	expected      float64
	curveMeasured bool
	finding
}

// NewJacobian prepares for a pattern stored by rows, with n columns. Rows with skip[i] are left untouched;
// nil skips none. The start hints at the variables' units.
func NewJacobian(pattern sparse.Pattern, n int, skip []bool, box Box, start []float64) *Jacobian {
	d := &Jacobian{variables: make([]variable, n), rows: make([]row, pattern.Lines()), chosen: make([]int32, n), fresh: true,
		testedAt: math.Inf(-1), curvedAt: math.Inf(-1)}
	c := gather(n, func(add func(row, column, slot int32)) {
		d.zeros = d.zeros[:0]
		eachEntry(pattern, func(row, column, slot int32) {
			switch {
			case skip != nil && skip[row]:
			case box.fixed(int(column)):
				d.zeros = append(d.zeros, slot)
			default:
				add(row, column, slot)
			}
		})
	})
	d.sampler = newSampler(c, pattern.Lines(), 3, box)
	d.groups = colour(c.Pattern, pattern.Lines(), c.occupied(func(int32) bool { return true }))
	d.meter = NewMeter(pattern.Lines(), box)
	d.entries = make([]entry, len(c.Index))
	for j := range d.variables {
		d.frames[j] = box.frame(j, start[j], box.startUnit(j, start[j]))
		d.variables[j] = variable{soundedAt: math.Inf(-1),
			forward: forwardFraction, central: centralFraction, shortest: math.Inf(1)}
	}
	for i := range d.rows {
		d.rows[i].roundings = 1 + math.Sqrt(float64(len(pattern.Line(i))))/4
	}
	return d
}

// Audit makes the next estimate, if it is a forward one, spend a call on testing that the variables' sizes are
// not far too large. A central estimate at the same point does that by itself.
func (d *Jacobian) Audit() { d.audited = true }

// Estimate fills values with the Jacobian of f at x, where f is fx, and errs with the error of each entry.
// Fixed variables get 0 for both. It returns ErrUndefined if some variable cannot move at all.
func (d *Jacobian) Estimate(values, errs []float64, f Function, x, fx []float64, scheme Scheme) error {
	d.begin(f, x, fx)
	defer d.end()
	moved := d.distanceMoved()
	if d.known = false; finite(moved) {
		d.travelled += min(moved, 1)
	}
	before := d.slopesAlongStep()
	tested, err := d.serve(scheme, moved)
	if err == nil && d.Needs != nil && finite(moved) {
		d.creditStep(before)
	}
	if err == nil && scheme == Central && !d.doubtsHolds {
		tested, err = d.verifyHolds(tested)
	}
	if err != nil {
		return err
	}
	for _, j := range d.groups.Index {
		for k, end := d.span(j); k < end; k++ {
			e := &d.entries[k]
			e.err = d.errorOf(j, k)
			if values[d.slot[k]], errs[d.slot[k]] = e.slope+d.knownTruncation(j, k), e.err; tested && !d.isHeld(j) {
				errs[d.slot[k]] = d.testedError(j)
			}
			// A solver chooses its units from the first slopes, and would take a speck of noise for a huge unit.
			if d.fresh && d.isSpeck(j, k) {
				values[d.slot[k]], errs[d.slot[k]] = 0, min(e.err+math.Abs(e.slope), math.MaxFloat64)
			}
		}
		d.plan(j)
	}
	for _, slot := range d.zeros {
		values[slot], errs[slot] = 0, 0
	}
	for i := range d.rows {
		r := &d.rows[i]
		r.last, r.heardAt = fx[i], cmp.Or(r.heardAt, r.magnitude)
	}
	d.known, d.fresh, d.audited = true, false, false
	d.estimates++
	if scheme == Extrapolated && d.CanExtrapolate() {
		return d.extrapolate(values, errs)
	}
	return nil
}

// serve takes the differences for a scheme, and reports whether forward ones have passed for Central.
func (d *Jacobian) serve(scheme Scheme, moved float64) (tested bool, err error) {
	if scheme == Central {
		if tested, err = d.forwardSuffices(moved); tested || err != nil {
			return tested, err
		}
	}
	if d.refined = scheme != Forward; scheme == Extrapolated && d.Needs != nil {
		clear(d.Needs.Held)
	}
	return false, d.takeDifferences(scheme, moved, scheme != Forward)
}

// takeDifferences may take steady slopes on trust, unless they are decisive.
func (d *Jacobian) takeDifferences(scheme Scheme, moved float64, decisive bool) error {
	order := min(2, 1+int(scheme))
	if err := d.prepare(scheme, moved, decisive); err != nil {
		return err
	}
	for _, j := range d.groups.Index {
		switch v := &d.variables[j]; {
		case v.confirmedBy > 0 || v.unsettled || order == 2 && d.isHeld(j) && moved == 0:
			v.pending = false
		case d.isHeld(j):
			d.request(j, d.firstStep(j, 1))
		default:
			d.request(j, d.firstStep(j, order))
		}
	}
	if scheme == Extrapolated { // it builds on true parabolas
		for _, j := range d.groups.Index {
			d.variables[j].bentAt = math.Inf(-1)
		}
	}
	err := d.differ(order, moved)
	if err == nil && scheme == Forward && d.audited {
		err = d.auditSteps()
	}
	if err == nil && scheme != Forward && d.suspectsNoise() {
		err = d.listenOnce()
	}
	if err == nil && (scheme != Forward || d.requestUnresolved()) {
		err = d.review(scheme)
	}
	if err == nil {
		err = d.settleNoisySteps()
	}
	return err
}

// prepare makes the calls that come before the differences, and may spare some of them.
func (d *Jacobian) prepare(scheme Scheme, moved float64, decisive bool) (err error) {
	if !decisive && d.staysLinear(moved) {
		return nil
	}
	order := min(2, 1+int(scheme))
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		v.doubted, v.confirmedBy = false, 0
	}
	if d.noiseIsStale(scheme) {
		err = d.listen()
	}
	if err == nil && order == 2 {
		err = d.sound()
	}
	if err != nil || scheme == Extrapolated || !finite(moved) {
		return err
	}
	if d.estimates == 1 && moved > 0 {
		d.guessSteady()
	}
	for _, j := range d.groups.Index {
		// The leeway of a confirmation is more than a verdict allows a forward difference.
		if v := &d.variables[j]; decisive && order == 1 && !v.flat && !d.isHeld(j) {
			v.steady = false
		}
	}
	return d.confirmSteady(order)
}

// suspectsNoise reports whether a central difference contradicts a forward one by more than rounding can.
func (d *Jacobian) suspectsNoise() bool {
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		for k, end := d.span(j); k < end && v.doubted && !v.noisy; k++ {
			if d.entries[k].surprise*v.lastStep > d.roundingFloor(int(d.Index[k])) {
				return true
			}
		}
	}
	return false
}

// distanceMoved returns the largest relative change of a variable since the last estimate, or +Inf.
func (d *Jacobian) distanceMoved() float64 {
	if !d.known {
		return math.Inf(1)
	}
	moved := 0.0
	for _, j := range d.groups.Index {
		moved = max(moved, math.Abs(d.x[j]-d.variables[j].last)/d.modestSize(j))
	}
	return moved
}
