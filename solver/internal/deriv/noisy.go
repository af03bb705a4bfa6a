package deriv

import (
	"math"
	"slices"
)

// A variable that enters a row with measured noise takes its steps from that noise alone. The reviews and surveys
// that serve smooth functions would only chase the noise to ever shorter steps.

const (
	// Noise is measured again once a row's magnitude has changed by this factor, since it may be relative.
	relistenFactor = 100
	// A step should change some row by visibleChange times its noise. Until it does it grows by stepGrowth.
	visibleChange, stepGrowth = 30, 10
	// The longest steps against noise, as shares of a variable's size.
	longestNoisyForward, longestNoisyCentral = 0.1, 0.3
	// Noise below this share of a row's terms leaves the reviews able to find the steps.
	loudNoise = 1e-10
	// noisyRepeats limits how often one estimate repeats a difference.
	noisyRepeats = 4
	// Noise above this share of a row's size leaves extrapolation no chance to reach a solver's tolerance.
	hopelessNoise = 1e-8
	// settledNoise of a row's largest value, or of 1, is what cancellation leaves where the row has fallen to 0.
	settledNoise = 1e-14
)

// Noise bounds the measured error of a row's values. It is 0 if nothing but rounding has been found.
func (d *Jacobian) Noise(row int) float64 { return d.rows[row].heard }

// CanExtrapolate reports whether the noise leaves Extrapolated anything to gain.
func (d *Jacobian) CanExtrapolate() bool {
	for i := 0; i < len(d.rows) && d.listened; i++ {
		if r := &d.rows[i]; r.heard > hopelessNoise*max(r.variation, d.traces[i].highest) {
			return false
		}
	}
	return true
}

// Listen measures the noise of f at x, and thoroughly for a solver whose steps have failed. An estimate must have
// been made near x. Noise that is known is measured again only if it may have changed.
func (d *Jacobian) Listen(f Function, x, fx []float64, thorough bool) error {
	if slices.ContainsFunc(d.rows, func(r row) bool { return r.heard > 0 }) && !d.magnitudeChanged(worthwhile) {
		return nil
	}
	d.begin(f, x, fx)
	defer d.end()
	d.thorough = d.thorough || thorough
	return d.listen()
}

// RoundingFloor is the noise that counts as rounding in a function with terms of this size, whose values have been so high.
func RoundingFloor(terms, highest float64) float64 {
	return max(faintestNoise*terms, settledNoise*min(1, highest))
}

func (d *Jacobian) roundingFloor(i int) float64 {
	return RoundingFloor(d.rows[i].magnitude, d.traces[i].highest)
}

func (d *Jacobian) listen() error {
	m := d.meter
	m.announce, d.listened, d.listenedAt = d.Announce, true, d.travelled
	for i := range d.rows {
		m.Floor[i], m.rows[i].highest = math.Inf(1), d.traces[i].highest
	}
	for _, j := range d.groups.Index {
		m.Size[j] = d.modestSize(j)
		for _, i := range d.Line(int(j)) {
			m.Floor[i] = d.roundingFloor(int(i))
		}
	}
	// The meter's points are rounded too. Along its line the slopes may cancel, but their roundings do not.
	for _, j := range d.groups.Index {
		for k, end := d.span(j); k < end; k++ {
			e := &d.entries[k]
			m.Floor[d.Index[k]] += noiseDeviations * spacing(d.x[j]) * (math.Abs(e.slope) + d.clearBend(j, k)*m.Size[j])
		}
	}
	if err := m.Measure(d.f, d.x, d.fx, d.thorough); err != nil {
		return err
	}
	for i, noise := range m.Noise {
		r := &d.rows[i]
		if noise == 0 && r.heardAt > 0 { // a table can miss noise, but none outlasts its row's terms
			noise = r.heard * min(1, r.magnitude/r.heardAt)
		}
		if r.heard, r.heardAt = noise, 0; noise > 0 {
			r.measured, r.noise = 0, noise
		}
	}
	for _, j := range d.groups.Index {
		d.enterNoise(j)
	}
	return nil
}

// enterNoise gives a variable its first step against noise, if one of its rows has just been found to be loud.
func (d *Jacobian) enterNoise(j int32) {
	v, share := &d.variables[j], 0.0
	for _, i := range d.Line(int(j)) {
		if noise := d.rows[i].heard; noise > loudNoise*d.rows[i].magnitude {
			share = max(share, centralFraction, math.Cbrt(noise/(math.Abs(d.fx[i])+noise)))
		}
	}
	if share > 0 && !v.noisy {
		f := &d.frames[j]
		f.unit = min(f.unit, f.neutral)
		v.noisy, v.unsettled, v.steady, v.finding = true, true, false, finding{}
		v.central = min(share, longestNoisyCentral/stepGrowth)
	}
}

// noiseIsStale reports whether the noise should be measured before an estimate. A user who gives long steps
// expects noise, which must be known before it can decide a status.
func (d *Jacobian) noiseIsStale(scheme Scheme) bool {
	if !d.listened {
		return scheme != Forward && !d.fresh && slices.ContainsFunc(d.groups.Index, d.takesLongSteps)
	}
	return d.magnitudeChanged(relistenFactor)
}

// magnitudeChanged reports whether that of a noisy row has, by this factor, since its noise was measured.
func (d *Jacobian) magnitudeChanged(factor float64) bool {
	for i := range d.rows {
		if r := &d.rows[i]; r.heard > 0 && r.heardAt > 0 && max(r.magnitude/r.heardAt, r.heardAt/r.magnitude) > factor {
			return true
		}
	}
	return false
}

// listenOnce is listen, unless that was done nearby.
func (d *Jacobian) listenOnce() error {
	if d.listened && d.travelled-d.listenedAt < lapseShare {
		return nil
	}
	return d.listen()
}

// ruleOutNoise measures it before a review follows third points to shorter steps, and takes the noisy variables out.
func (d *Jacobian) ruleOutNoise() error {
	quiet := all(d.groups.Index, func(j int32) bool {
		for k, end := d.span(j); k < end && d.variables[j].pending && d.variables[j].checked; k++ {
			if d.entries[k].residual > d.roundingFloor(int(d.Index[k])) {
				return false
			}
		}
		return true
	})
	if quiet {
		return nil
	}
	err := d.listenOnce()
	for _, j := range d.groups.Index {
		d.variables[j].pending = d.variables[j].pending && !d.variables[j].noisy
	}
	return err
}

// takesLongSteps reports whether noise or the user, and not the function's shape, sets the steps of variable j.
func (d *Jacobian) takesLongSteps(j int32) bool {
	return d.variables[j].noisy || d.givenStep(j) > longestCentral*d.size(j)
}

// settleNoisySteps repeats the central differences of noisy variables until their steps suit the noise and the bends.
func (d *Jacobian) settleNoisySteps() error {
	for round := 0; d.listened && round < noisyRepeats; round++ {
		some := false
		for _, j := range d.groups.Index {
			v := &d.variables[j]
			if v.pending = false; v.unsettled || v.noisy && v.order == 2 && d.reviseNoisyStep(j) {
				d.request(j, v.central*d.size(j))
				v.unsettled, v.confirmedBy, some = false, 0, true
			}
		}
		if !some {
			break
		}
		if err := d.differ(2, math.Inf(1)); err != nil {
			return err
		}
	}
	return nil
}

// reviseNoisyStep plans the central step of variable j, and reports whether the one it took was far from that.
func (d *Jacobian) reviseNoisyStep(j int32) bool {
	v, h, visible := &d.variables[j], d.taken(j), false
	for k, end := d.span(j); k < end; k++ {
		visible = visible || max(math.Abs(d.change[0][k]), math.Abs(d.change[1][k])) > visibleChange*d.noise(j, k)
	}
	if visible || v.flat {
		d.planAgainstNoise(j)
	} else {
		// A variable that changes so little is larger than its start has suggested.
		f, longer := &d.frames[j], min(stepGrowth*h, longestNoisyCentral*d.generousSize(j))
		f.unit = max(f.unit, min(stepGrowth*longer, f.neutral))
		v.central = longer / d.size(j)
	}
	better := max(v.central*d.size(j), d.givenStep(j))
	return !v.flat && (better > worthwhile*h/2 && !visible || better > worthwhile*h) && h > reach*v.wanted || 2*worthwhile*better < h
}

func (d *Jacobian) planAgainstNoise(j int32) {
	v, size, longest := &d.variables[j], d.size(j), d.generousSize(j)
	forward, central, _ := d.balancedSteps(j)
	if !(forward > 0 && central > 0) {
		forward, central = v.central*size, v.central*size
	}
	v.forward = clamp(forward, forwardFraction*size, longestNoisyForward*longest) / size
	v.central = clamp(central, shortestCentral*size, longestNoisyCentral*longest) / size
}
