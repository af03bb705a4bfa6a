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
	// refined says that central ones have taken over.
	missed, testedAt float64
	refined          bool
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
	// faint says that its first forward difference may be all truncation.
	faint bool
	// noisy says that one of its rows has measured noise, and unsettled that it has taken no step against that yet.
	noisy, unsettled bool
	// steady says that its slopes have stopped changing, and reusesBend that the present difference has only one point.
	steady, reusesBend bool
	// confirmedBy is the move that has confirmed its slopes for this estimate, or 0.
	confirmedBy float64
	// testedBy is its move in the last test of forward differences.
	testedBy float64
	// bentAt is the distance travelled at its last parabola.
	bentAt float64
	// expected is a solver's guess at its second derivative, or 0.
	expected float64
	finding
}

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

// NewJacobian prepares for a pattern stored by rows, with n columns. Rows with skip[i] are left untouched;
// nil skips none. The start hints at the variables' units.
func NewJacobian(pattern sparse.Pattern, n int, skip []bool, box Box, start []float64) *Jacobian {
	d := &Jacobian{variables: make([]variable, n), rows: make([]row, pattern.Lines()), chosen: make([]int32, n), fresh: true,
		testedAt: math.Inf(-1)}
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
	tested, err := d.serve(scheme, moved)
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
			if d.fresh && math.Abs(e.slope) < d.rounding(j, k) {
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
	if d.refined = d.refined || scheme != Forward; scheme == Extrapolated && d.Needs != nil {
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

// request marks variable j for a difference with step h.
func (d *Jacobian) request(j int32, h float64) {
	if !(h > 0 && finite(h)) {
		h = centralFraction * d.size(j)
	}
	v := &d.variables[j]
	v.wanted, v.pending = max(h, d.leastStep(j), d.givenStep(j)), true
	d.step[j] = v.wanted
}

// pendingIn returns the pending variables of group g.
func (d *Jacobian) pendingIn(g int) []int32 {
	chosen := d.chosen[:0]
	for _, j := range d.groups.Line(g) {
		if d.variables[j].pending {
			chosen = append(chosen, j)
		}
	}
	return chosen
}

// differ takes a difference for every pending variable. The entries hold an estimate from a point at the
// relative distance moved, which is +Inf if they are not to be compared.
func (d *Jacobian) differ(order int, moved float64) error {
	announced := 0
	for g := range d.groups.Lines() {
		if d.Announce != nil && g >= announced {
			announced = d.announceFrom(g, order, moved)
		}
		group := d.pendingIn(g)
		if len(group) == 0 {
			continue
		}
		points := d.pointsFor(group, order, moved)
		if err := d.sample(group, points); err != nil {
			return err
		}
		for _, j := range group {
			d.variables[j].reusesBend, d.variables[j].confirmedBy = false, 0
			switch a, b := d.offset[0][j], d.offset[1][j]; {
			case points < order && !d.isHeld(j):
				d.fitKnownBend(j, moved)
			case points == 2 && b != 0 && b != a:
				d.fitParabola(j, moved)
			default:
				d.fitLine(j, moved)
			}
		}
	}
	d.measureNoise()
	return nil
}

// pointsFor returns the number of calls that a difference of this order takes.
func (d *Jacobian) pointsFor(group []int32, order int, moved float64) int {
	if all(group, d.isHeld) || order == 2 && moved > 0 && moved <= bendReach && all(group, d.mayReuseBend) {
		return 1
	}
	return order
}

// announceFrom announces the points of the groups from g on, and returns the first group for which there was no room.
func (d *Jacobian) announceFrom(g, order int, moved float64) int {
	for ; g < d.groups.Lines(); g++ {
		group := d.pendingIn(g)
		points := d.pointsFor(group, order, moved)
		for p := 0; p < points && len(group) > 0; p++ {
			if !d.announce(group, func(j int32) float64 { return d.firstTry(j, points)[p] }) {
				return g
			}
		}
	}
	return g
}

// announce tells of the point at which a group has moved by these offsets, and reports whether there was room.
func (d *Jacobian) announce(group []int32, offset func(j int32) float64) bool {
	for _, j := range group {
		d.point[j] = d.box.clip(int(j), d.x[j]+offset(j))
	}
	room := d.Announce(d.point)
	for _, j := range group {
		d.point[j] = d.x[j]
	}
	return room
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
