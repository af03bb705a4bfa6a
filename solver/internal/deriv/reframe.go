package deriv

import (
	"cmp"
	"errors"
	"math"
)

const (
	// A sounding takes so many steps, each shorter by soundingRatio. The first is soundingShare of the step at which
	// truncation would match the rounding of x, but spans at least soundingPlaces last places.
	soundingRungs  = 6
	soundingRatio  = 3.3
	soundingShare  = 0.2
	soundingPlaces = 1200
	// The rungs before this one only look for rounding that builds up slowly, as in 1.001·x. The others measure.
	firstQuietRung = 3
	// soundingSafety multiplies the noise that so few samples show.
	soundingSafety = 30
	// Steps that changed nothing are tried again, shorter by this factor.
	stillnessCut = 1e-4
	// A unit of a start at 0 rises only if it is too short by this factor, and by as much where nothing bends.
	widening = 30
	// The rounding of x is worth a sounding from so many sizes on.
	distantOrigin = 1e3
	// A third point speaks for itself if the length that it shows spans so many steps.
	resolvedSteps = 30
	// Rounding seldom explains noise above this share of a row's magnitude.
	suspectNoise = 1e3 * epsilon
)

// auditSteps doubts the variables whose forward differences do not predict a longer move.
// One point alone cannot show that it has jumped over a feature.
func (d *Jacobian) auditSteps() error {
	const share, noisyShare = sizeMargin * centralFraction, 2e-9
	members := d.chosen[:0]
	for _, j := range d.groups.Index {
		if !d.takesLongSteps(j) {
			members = append(members, j)
		}
	}
	if len(members) > 0 {
		if err := d.audit(members, centralFraction/forwardFraction); err != nil {
			return err
		}
	}
	still, failed := d.chosen[:0], false
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		v.doubted = !d.takesLongSteps(j) && d.failsAudit(j, share/2, share*share/2)
		if v.auditedChange, failed = d.largestChange(j, 1), failed || !d.takesLongSteps(j) && d.failsAudit(j, share/2, noisyShare); v.auditedChange == 0 {
			still = append(still, j)
		}
		v.faint = v.auditedChange > 0 && d.mayBeError(j)
		v.testedOnBound = !v.doubted && d.box.gap(int(j), d.x[j]) == 0
	}
	err := d.auditStillness(still)
	if err == nil && len(still) > 0 {
		var awakened bool
		awakened, err = d.findFlat(still)
		failed = failed || awakened
	}
	if err != nil || !failed {
		return err
	}
	return d.listenOnce()
}

// mayBeError reports whether the noise or the bends that an audit has shown could explain all that a forward step has
// changed. A solver would take such a slope of 0 for a sign of a huge unit.
func (d *Jacobian) mayBeError(j int32) bool {
	// The audit stretches the noise of each difference. Several of those partly cancel, which safety allows for.
	const safety, stretch = 5, centralFraction / forwardFraction
	for k, end := d.span(j); k < end; k++ {
		if !(math.Abs(d.change[0][k]) <= safety*d.traces[d.Index[k]].misfit/stretch) {
			return false
		}
	}
	return true
}

// largestChange is that of any row, at the first one or two points of variable j.
func (d *Jacobian) largestChange(j int32, points int) (largest float64) {
	for k, end := d.span(j); k < end; k++ {
		largest = max(largest, math.Abs(d.change[0][k]), math.Abs(d.change[points-1][k]))
	}
	return largest
}

// auditStillness looks for a feature that begins and ends at the present value, within the step.
// It shows as a change that grows when the step shrinks.
func (d *Jacobian) auditStillness(still []int32) error {
	if len(still) == 0 {
		return nil
	}
	if err := d.audit(still, stillnessCut); err != nil {
		return err
	}
	stirred := false
	for i := range d.traces {
		t := &d.traces[i]
		t.ceiling = t.misfit - significant*d.rows[i].noise
		stirred = stirred || t.ceiling > 0 && finite(t.ceiling)
	}
	if !stirred {
		return nil
	}
	err := d.audit(still, 1)
	for _, j := range still {
		for _, i := range d.Line(int(j)) {
			if t := &d.traces[i]; t.misfit < t.ceiling {
				d.variables[j].hidden = true
			}
		}
	}
	return err
}

// maySaturate reports whether a change that seems to be a few stairs of a coarse function may be a whole feature.
func (d *Jacobian) maySaturate(j int32) bool {
	for k, end := d.span(j); k < end && d.maySurvey(j); k++ {
		if math.Abs(d.change[0][k])+math.Abs(d.change[1][k]) > centralGoal*epsilon*d.rows[d.Index[k]].magnitude {
			return true
		}
	}
	return false
}

// shownLength is the shortest length over which the third derivative of a row rivals its slope and its bend.
// Noise looks the same, so only a survey can confirm it.
func (d *Jacobian) shownLength(j int32) float64 {
	length := math.Inf(1)
	for k, end := d.span(j); k < end && d.variables[j].checked; k++ {
		if e := &d.entries[k]; e.residual > significant*epsilon*d.rows[d.Index[k]].magnitude {
			length = min(length, max(e.bend/e.third, math.Sqrt(math.Abs(e.slope)/e.third)))
		}
	}
	return length
}

// parabolaLength is the longest length over which the bend of a row rivals its slope and its value, or 0.
// Every minimum of 0 makes it short, so it says something only of a start.
func (d *Jacobian) parabolaLength(j int32) (length float64) {
	for k, end := d.span(j); k < end; k++ {
		if bend := d.clearBend(j, k); bend > 0 {
			slope := math.Abs(d.entries[k].slope) - d.entryError(j, k)
			length = max(length, slope/bend, math.Sqrt(math.Abs(d.fx[d.Index[k]])/bend))
		}
	}
	return length
}

// contradictsSize reports whether the points of variable j hint at a far shorter length than its size.
func (d *Jacobian) contradictsSize(j int32, start bool) bool {
	v, shown := &d.variables[j], d.shownLength(j)
	// A longer step that changes less has left a feature behind.
	if v.hidden || v.doubted && d.largestChange(j, 2) <= v.auditedChange {
		return true
	}
	for k, end := d.span(j); k < end; k++ {
		// What has just been taken for loud noise may be a feature that the steps have jumped.
		e, r, value := &d.entries[k], &d.rows[d.Index[k]], math.Abs(d.fx[d.Index[k]])
		if r.raised && r.noise > suspectNoise*r.magnitude {
			return true
		}
		// So may a residual that is small only beside the walls of a bowl, which the step has climbed.
		climbed := min(math.Abs(d.change[0][k]), math.Abs(d.change[1][k])) > value+math.Abs(e.slope)*d.taken(j)
		matters := sizeMargin*shown < d.size(j) || e.residual > negligible
		if v.checked && climbed && matters && e.residual > max(loudestNoise*value, significant*d.noise(j, k)) && e.residual < value {
			return true
		}
	}
	if start && v.doubted && finite(shown) {
		return sizeMargin*min(shown, cmp.Or(d.parabolaLength(j), shown)) < d.size(j)
	}
	return sizeMargin*shown < d.size(j) && shown < resolvedSteps*d.taken(j)
}

// reframe measures the lengths of the pending variables whose points contradict their sizes, and takes their
// differences again. It leaves the others as they are. start says that this is the first look at the first point.
func (d *Jacobian) reframe(start bool) error {
	some := false
	for g := range d.groups.Lines() {
		group := d.chosen[:0]
		for _, j := range d.pendingIn(g) {
			v := &d.variables[j]
			if v.remeasured = d.maySurvey(j) && d.contradictsSize(j, start); v.remeasured {
				d.step[j] = max(d.taken(j), min(surveyLead*d.taken(j), d.longestStep(j)))
				group = append(group, j)
			}
		}
		if err := d.survey(group); err != nil && !errors.Is(err, ErrUndefined) {
			return err
		}
		for _, j := range d.pendingIn(g) {
			v := &d.variables[j]
			if v.remeasured && d.adopt(j, d.surveyed(j, start)) {
				v.featured = true
				d.restart(j)
			} else if start && v.doubted && d.adopt(j, d.parabolaLength(j)) {
				d.restart(j)
			}
			v.hidden, some = false, some || v.remeasured
		}
	}
	if !some {
		return nil
	}
	d.suspendOthers()
	err := d.differ(2, math.Inf(1))
	if err == nil {
		err = d.probe()
	}
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		v.pending, v.suspended, v.remeasured = v.pending || v.suspended, false, false
	}
	return err
}

func (d *Jacobian) suspendOthers() {
	for _, j := range d.groups.Index {
		if v := &d.variables[j]; v.remeasured {
			v.shrunkBy = 0
			d.request(j, v.wanted)
		} else {
			v.suspended, v.pending = v.pending, false
		}
	}
}

// restart forgets what the steps of variable j seemed to show while its size was wrong.
func (d *Jacobian) restart(j int32) {
	v := &d.variables[j]
	v.forward, v.central, v.wanted = forwardFraction, centralFraction, centralFraction*d.size(j)
	v.finding, v.remeasured, v.soundedAt = finding{}, true, math.Inf(-1)
	for k, end := d.span(j); k < end; k++ {
		r := &d.rows[d.Index[k]]
		r.measured, r.grain, d.entries[k].surprise = 0, 0, 0
	}
}

// widen raises the unit of a variable that starts at 0, and so has no size, to the length over which its rows
// have proved straight, as far as rounding calls for it. It reports whether the unit rose.
func (d *Jacobian) widen(j int32) bool {
	if f := &d.frames[j]; !d.fresh || d.x[j] != 0 || f.neutral != 1 || d.box.scale(int(j)) > 0 {
		return false
	}
	straight, needed := min(d.shownLength(j), d.box.Upper[j]-d.box.Lower[j]), math.Inf(1)
	for k, end := d.span(j); k < end; k++ {
		if e := &d.entries[k]; e.slope != 0 || e.bend != 0 {
			length := math.Abs(e.slope) / (e.bend + d.bendNoise(j, k))
			if d.clearBend(j, k) == 0 {
				length = max(length, widening*d.taken(j)/longestShare)
			}
			straight = min(straight, length)
			needed = min(needed, d.rows[d.Index[k]].magnitude/math.Abs(e.slope))
		}
	}
	length := min(straight, needed)
	if !(finite(needed) && length > 2*d.size(j) && needed > widening) {
		return false
	}
	d.frames[j].unit = length
	return true
}

// sound measures how much of the rounding of x reaches the rows, for variables that lie many sizes from 0.
// None does in x − c, and all of it in a·x − b. The result lapses as the point moves, since a may have been round.
func (d *Jacobian) sound() error {
	for g := range d.groups.Lines() {
		group := d.chosen[:0]
		for _, j := range d.groups.Line(g) {
			if v := &d.variables[j]; math.Abs(d.x[j]) > distantOrigin*d.size(j) && !(d.travelled-v.soundedAt < lapseShare) {
				size, place := d.size(j), spacing(d.x[j])
				v.soundedAt, d.step[j] = d.travelled, max(soundingShare*size*math.Cbrt(place/size), soundingPlaces*place)
				group = append(group, j)
			}
		}
		if len(group) == 0 {
			continue
		}
		if err := d.soundGroup(group); err != nil && !errors.Is(err, ErrUndefined) {
			return err
		}
	}
	return nil
}

func (d *Jacobian) soundGroup(group []int32) error {
	for rung := range soundingRungs {
		if err := d.descend(group, rung, soundingRatio); err != nil {
			return err
		}
		for _, j := range group {
			for k, end := d.span(j); k < end; k++ {
				t := &d.traces[d.Index[k]]
				switch {
				case rung == 0:
					t.misfit, t.ceiling = 0, 0
				case rung < firstQuietRung:
					t.ceiling = max(t.ceiling, d.misfit(j, k))
				default:
					t.misfit = max(t.misfit, d.misfit(j, k))
				}
				t.change = max(math.Abs(d.change[0][k]), math.Abs(d.change[1][k])) / d.taken(j)
			}
		}
	}
	for _, j := range group {
		for k, end := d.span(j); k < end; k++ {
			e, t := &d.entries[k], &d.traces[d.Index[k]]
			terms := max(t.change, math.Sqrt(math.Abs(d.fx[d.Index[k]]))*math.Sqrt(e.bend)) * math.Abs(d.x[j])
			if e.spared = 0; t.change > 0 && soundingSafety*max(t.misfit, t.ceiling) < epsilon*terms {
				e.spared = 1 - soundingSafety*t.misfit/(epsilon*terms)
			}
		}
	}
	return nil
}

// drift is the error that a sounding cannot rule out: rounding that acts as a constant shift of x.
func (d *Jacobian) drift(j, k int32) float64 {
	return d.entries[k].spared * d.entries[k].bend * spacing(d.x[j]) / 2
}

// lever is the size of x as far as its rounding reaches entry k.
func (d *Jacobian) lever(j, k int32) float64 {
	x, spared := math.Abs(d.x[j]), d.entries[k].spared
	if spared == 0 {
		return x
	}
	return max(x*(1-spared), min(x, d.size(j)))
}
