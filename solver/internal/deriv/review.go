package deriv

import (
	"errors"
	"math"
)

const (
	// A step is too short unless its slope or its bend changes some row by so many times the noise.
	forwardGoal = 1e3
	centralGoal = 1e7
	bendGoal    = 1e3

	// Within the relative distance nearby, a bend that changes by the share bendJitter is probably noise.
	nearby     = 1e-4
	bendJitter = 0.1
	// nearBound is the share of a variable's size within which a bound may be a singularity.
	nearBound = 0.03
	// coarseError is an error that is too near a solver's tolerance to rest on inference.
	coarseError = 1e-7

	// A finding lapses when the variable moves by this share of its size, or by so many steps.
	lapseShare = 0.25
	lapseSteps = 1e4
	// It also lapses when a bend or the noise changes by these factors.
	lapseBendRise, lapseBendFall   = 2, 10
	lapseNoiseRise, lapseNoiseFall = 30, 1e3
)

// finding is what a third point showed of a variable.
type finding struct {
	// checked says that the finding still holds. The step outlasts it, as a first guess.
	checked                              bool
	checkedAt, checkedStep, checkedNoise float64
	// shrunkBy is the ratio of the present step to the one before it in this review, if that is below 1.
	shrunkBy float64
	// settled says that shrinking the step has shown the error to fall as it should.
	settled bool
	// wasTwoSided describes the difference that the finding belongs to.
	wasTwoSided bool
}

// requestUnresolved marks the variables whose forward steps have never risen above the noise. One point cannot
// tell a step that is too short from a slope of 0, so they get a central difference, as do those in doubt.
func (d *Jacobian) requestUnresolved() (some bool) {
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		v.pending = false
		if v.resolved = v.resolved || d.signal(j, forwardGoal) >= 1; (!v.resolved && !v.flat || v.doubted || v.faint && d.fresh) && !d.takesLongSteps(j) {
			d.request(j, d.firstStep(j, 2))
			some = true
		}
	}
	return some
}

// review checks the central differences that are in doubt, and repeats those whose steps prove bad.
func (d *Jacobian) review(scheme Scheme) error {
	if scheme == Forward {
		if err := d.differ(2, math.Inf(1)); err != nil {
			return err
		}
	}
	some := false
	for _, j := range d.groups.Index {
		v := &d.variables[j]
		v.shrunkBy, v.settled = 0, false
		v.pending = v.order == 2 && v.confirmedBy == 0 && !v.reusesBend && !d.takesLongSteps(j) && d.inDoubt(j, some)
		some = some || v.pending
	}
	for round := 0; some; round++ {
		if err := d.probe(); err != nil {
			return err
		}
		if err := d.ruleOutNoise(); err != nil {
			return err
		}
		if err := d.reframe(d.fresh && scheme == Forward && round == 0); err != nil {
			return err
		}
		if some = d.revise(round < maxRepeats); some {
			if err := d.differ(2, math.Inf(1)); err != nil {
				return err
			}
		}
	}
	return nil
}

// inDoubt reports whether the central difference of variable j needs a third point. Once another has one,
// which would show noise, a slope that is accurate enough needs none for the sake of a better step.
func (d *Jacobian) inDoubt(j int32, another bool) bool {
	v, size := &d.variables[j], d.size(j)
	signal := d.signal(j, centralGoal)
	v.resolved = v.resolved || signal >= 1
	if v.checked = v.checked && d.findingHolds(j); v.checked {
		return false
	}
	if v.flat = v.flat && signal == 0; v.flat {
		return false
	}
	// The factor 2 lets a planned step pass, whichever way it was rounded.
	if v.doubted || v.wanted < shortestCentral*size/2 || v.wanted > 2*longestCentral*size {
		return true
	}
	if !another || !d.meetsNeeds(j) {
		if signal < 1 && d.canGrow(j) {
			return true
		}
		for k, end := d.span(j); k < end; k++ {
			if d.bendsSharply(j, k) {
				return true
			}
		}
	}
	v.checkedStep = 0
	return false
}

// bendsSharply reports whether entry k may vary on a length far below the variable's size.
func (d *Jacobian) bendsSharply(j, k int32) bool {
	size, bend, h := d.size(j), d.clearBend(j, k), d.taken(j)
	if gap := d.box.gap(int(j), d.x[j]); d.twoSided(j) && gap < nearBound*size && bend/gap*h*h/6 > d.entryError(j, k) {
		return true
	}
	if bend*size <= thirdSafety*math.Abs(d.entries[k].slope) {
		return false
	}
	// A small slope is no sign by itself: it is what every minimum shows.
	// Nor is a small value, if the way here has shown the bend and the step changes too little to hide anything.
	i := d.Index[k]
	familiar := d.entries[k].foreseen && bend*h*h < negligible*min(1, d.traces[i].highest)
	return !d.twoSided(j) || !familiar && bend*size*size > thirdSafety*math.Abs(d.fx[i]) || d.entryError(j, k)*d.generousSize(j) > coarseError
}

func (d *Jacobian) findingHolds(j int32) bool {
	v, size := &d.variables[j], d.size(j)
	length := size
	if v.checkedStep < shortestCentral*size { // so short a step suggests that the bound is a singularity
		length = min(size, d.box.gap(int(j), d.x[j]))
	}
	if math.Abs(d.x[j]-v.checkedAt) > min(lapseShare*length, lapseSteps*v.checkedStep) {
		return false
	}
	noise := d.columnNoise(j)
	if noise > lapseNoiseRise*v.checkedNoise || lapseNoiseFall*noise < v.checkedNoise && v.checkedStep > longestCentral*size {
		return false
	}
	for k, end := d.span(j); k < end; k++ {
		e, blur := &d.entries[k], d.bendNoise(j, k)
		if e.bend-blur > lapseBendRise*(e.checkedBend+blur) || lapseBendFall*(e.bend+blur) < e.checkedBend {
			return false
		}
		// As f falls towards its minimum, so does the noise, and a shorter step comes within reach.
		truncation := e.third * v.checkedStep * v.checkedStep / 6
		if 2*noise < v.checkedNoise && truncation > max(coarseError, worthwhile*worthwhile*worthwhile*d.rounding(j, k)/2) {
			return false
		}
	}
	return true
}

func (d *Jacobian) columnNoise(j int32) (noise float64) {
	for k, end := d.span(j); k < end; k++ {
		noise = max(noise, d.noise(j, k))
	}
	return noise
}

// probe takes a third point for the pending variables, and measures f‴ from it.
func (d *Jacobian) probe() error {
	for i := range d.rows {
		d.rows[i].raised = false
	}
	announced := 0
	for g := range d.groups.Lines() {
		for due := g >= announced; d.Announce != nil && due && announced < d.groups.Lines(); announced++ {
			if group := d.curvedIn(announced); len(group) > 0 && !d.announce(group, func(j int32) float64 { return d.thirdOffset(j, true) }) {
				break
			}
		}
		group := d.curvedIn(g)
		if len(group) == 0 {
			continue
		}
		err := d.visitThird(group, true)
		if errors.Is(err, ErrUndefined) {
			err = d.visitThird(group, false)
		}
		if errors.Is(err, ErrUndefined) {
			continue
		}
		if err != nil {
			return err
		}
		for _, j := range group {
			d.fitCubic(j)
		}
	}
	return nil
}

// curvedIn returns the pending variables of group g that get a third point, and drops the findings of all pending ones.
// A step that changes nothing, or is too short and about to grow, has no curve to measure.
func (d *Jacobian) curvedIn(g int) []int32 {
	group := d.chosen[:0]
	for _, j := range d.pendingIn(g) {
		v, signal := &d.variables[j], d.signal(j, centralGoal)
		v.checked = false
		if v.order == 2 && signal > 0 && (signal >= 1 || v.shrunkBy > 0 || !d.canGrow(j) || d.showsBend(j) || d.maySaturate(j)) {
			group = append(group, j)
		}
	}
	return group
}

func (d *Jacobian) showsBend(j int32) bool {
	for k, end := d.span(j); k < end; k++ {
		if d.clearBend(j, k) > 0 {
			return true
		}
	}
	return false
}

// thirdOffset places the third point beyond the others if it may, where it shows most, and else between them.
func (d *Jacobian) thirdOffset(j int32, beyond bool) float64 {
	x, a, b := d.x[j], d.offset[0][j], d.offset[1][j]
	offset := a + max(math.Abs(a), math.Abs(b))*math.Copysign(1, a)
	if far := x + offset/reach; !beyond || d.box.clip(int(j), far) != far {
		offset = a / 2
	}
	return d.box.clip(int(j), x+offset) - x
}

func (d *Jacobian) visitThird(group []int32, beyond bool) error {
	for _, j := range group {
		d.offset[2][j] = d.thirdOffset(j, beyond)
	}
	return d.visit(group, 2)
}

// fitCubic takes the third divided difference of column j, in units of the first offset.
func (d *Jacobian) fitCubic(j int32) {
	v, h := &d.variables[j], d.taken(j)
	b, c := d.offset[1][j]/d.offset[0][j], d.offset[2][j]/d.offset[0][j]
	wa, wb, wc := 1/((1-b)*(1-c)), 1/(b*(b-1)*(b-c)), 1/(c*(c-1)*(c-b))
	total := math.Abs(wa) + math.Abs(wb) + math.Abs(wc) + math.Abs(wa+wb+wc)
	if !finite(total) {
		return
	}
	v.settled = v.shrunkBy > 0
	for k, end := d.span(j); k < end; k++ {
		e := &d.entries[k]
		signed := wa*d.change[0][k] + wb*d.change[1][k] + wc*d.change[2][k]
		cubic := math.Abs(signed)
		third, residual := 6*cubic/h/h/h, cubic/total
		if v.shrunkBy > 0 {
			d.compareResiduals(j, k, third, residual)
		} else {
			d.explainSurprise(j, k, cubic/h)
		}
		if residual <= significant*d.noise(j, k) {
			third = max(third, min(d.rememberedThird(j, k), 6*total*d.noise(j, k)/h/h/h))
			if v.shrunkBy == 0 {
				e.skew = 0
			}
		} else {
			e.skew = math.Copysign(third, signed*d.offset[0][j])
		}
		e.third, e.residual, e.checkedBend = third, residual, e.bend
	}
	v.wasTwoSided = d.twoSided(j)
	v.checked, v.checkedAt, v.checkedStep = true, d.x[j], d.step[j]
}

// knownTruncation is what the parabola of entry k has missed, by the third derivative that was measured.
func (d *Jacobian) knownTruncation(j, k int32) float64 {
	v, e := &d.variables[j], &d.entries[k]
	if !v.checked || v.order != 2 || v.reusesBend || v.confirmedBy > 0 || v.noisy {
		return 0
	}
	if missed := clamp(e.skew, -e.third, e.third) * d.offset[0][j] * d.offset[1][j] / 6; finite(e.slope + missed) {
		return missed
	}
	return 0
}

// rememberedThird is what an earlier finding says of an f‴ that the present step is too short to show.
func (d *Jacobian) rememberedThird(j, k int32) float64 {
	e := &d.entries[k]
	switch {
	case d.variables[j].checkedStep == 0 || e.residual <= significant*d.noise(j, k):
		return 0
	case e.bend < e.checkedBend:
		return e.third * (e.bend / e.checkedBend)
	}
	return e.third
}
