package deriv

import (
	"errors"
	"math"
)

const (
	// A series of ever shorter steps has at most so many levels, each of two points.
	maxLevels = 5
	// maxSeries limits how many series a variable gets in one estimate.
	maxSeries = 4
	// A series starts from at most openingShare of the variable's size, which keeps the sign of a large variable.
	openingShare = 0.5
	// A series that meets an undefined point is repeated with steps shorter by undefinedCut.
	undefinedCut = 8
	// Where no row shows more than a parabola, the series is repeated with steps longer by a factor in this range.
	leastStretch, mostStretch = 4, 32
	// Two sides are better than one, unless a bound shortens the step by more than oneSidedLoss.
	oneSidedLoss = 8
	// A series that ends with an error of shortfall times its rounding starts shorter in the next estimate.
	shortfall = 30
	// measuredSafety multiplies noise that was measured, since a few samples often show too little.
	measuredSafety = 8
	// centralLeeway is the multiple of its error by which a central difference may be overruled.
	centralLeeway = 4
)

// The points of a series, as multiples of its first step. The first two levels lie close, since they settle
// linear and quadratic rows, and rounding grows as steps shrink.
var (
	twoSidedPoints = [2 * maxLevels]float64{1, -1, 0x1p-1, -0x1p-1, 0x1p-3, -0x1p-3, 0x1p-4, -0x1p-4, 0x1p-5, -0x1p-5}
	oneSidedPoints = [2 * maxLevels]float64{1, 0x1p-1, 0x1p-2, 0x1p-3, 0x1p-4, 0x1p-5, 0x1p-6, 0x1p-7, 0x1p-8, 0x1p-9}
)

// extrapolator improves on central differences by Richardson's method. The secant slope (f(x+t) − f(x))/t is
// taken at long steps t, where rounding matters little, and a polynomial through these values is read at t = 0.
// As in Ridders' method, every run of levels gives a candidate, whose error shows in what one level changes.
// Long steps can miss a narrow feature altogether, so a candidate must also agree with the central difference.
type extrapolator struct {
	*Jacobian
	series []series
	// secants holds the slopes of each row. Within a group, a row belongs to one variable.
	secants [][2 * maxLevels]float64
	// values and errs are the caller's, and hold the best candidates so far.
	values, errs []float64
	moving       []int32
}

// series is the state of one variable.
type series struct {
	points *[2 * maxLevels]float64
	// first is the signed first step, and offsets are the moves that were made, after rounding.
	first   float64
	offsets [2 * maxLevels]float64
	// next is the step that another series should start from, or 0. adjusted says that this is not the first series.
	next     float64
	adjusted bool
	// halvings shortens the first series, after earlier estimates found it too long.
	halvings int
}

// extrapolate replaces the central differences in values and errs wherever it finds a smaller error.
func (d *Jacobian) extrapolate(values, errs []float64) error {
	if d.extrapolator == nil {
		n := len(d.variables)
		d.extrapolator = &extrapolator{Jacobian: d, series: make([]series, n),
			secants: make([][2 * maxLevels]float64, len(d.rows)), moving: make([]int32, n)}
	}
	e := d.extrapolator
	e.values, e.errs = values, errs
	defer func() { e.values, e.errs = nil, nil }()
	announced := 0
	for g := range d.groups.Lines() {
		for due := g >= announced; d.Announce != nil && due && announced < d.groups.Lines() && e.announceOpening(announced); {
			announced++
		}
		if err := e.improve(d.groups.Line(g)); err != nil {
			return err
		}
	}
	return nil
}

// announceOpening announces the two levels that every series of group g takes, and reports whether there was room.
func (e *extrapolator) announceOpening(g int) bool {
	moving := e.moving[:0]
	for _, j := range e.groups.Line(g) {
		if e.series[j].next = e.opening(j); e.layOut(j) {
			moving = append(moving, j)
		}
	}
	for p := 0; p < 4 && len(moving) > 0; p++ {
		if !e.announce(moving, func(j int32) float64 { return e.series[j].first * e.series[j].points[p] }) {
			return false
		}
	}
	return true
}

func (e *extrapolator) improve(group []int32) error {
	for _, j := range group {
		e.series[j].next = e.opening(j)
	}
	for round := range maxSeries {
		moving := e.moving[:0]
		for _, j := range group {
			if s := &e.series[j]; s.next > 0 && e.layOut(j) {
				s.adjusted = round > 0
				moving = append(moving, j)
			}
		}
		for level := 0; len(moving) > 0; level++ {
			for p := 2 * level; p < 2*level+2; p++ {
				if err := e.takeSecants(moving, p); err != nil {
					return err
				}
			}
			rest := moving[:0]
			for _, j := range moving {
				if e.absorb(j, level) {
					rest = append(rest, j)
				}
			}
			moving = rest
		}
	}
	return nil
}

// opening returns the first step of variable j. A central step that had to be short shows a short length scale.
func (e *extrapolator) opening(j int32) float64 {
	length := min(e.size(j), e.taken(j)/shortestCentral)
	if e.variables[j].featured { // a survey errs on the long side
		length /= leastStretch
	}
	return max(math.Ldexp(openingShare*length, -e.series[j].halvings), leastStretch*e.taken(j))
}

// layOut starts a series within the bounds, and reports whether its steps are long enough to be of use.
func (e *extrapolator) layOut(j int32) bool {
	s, x := &e.series[j], e.x[j]
	below, above := reach*(x-e.box.Lower[j]), reach*(e.box.Upper[j]-x)
	// A central difference that is one-sided has met a bound, or undefined values.
	if !e.twoSided(j) && e.offset[0][j] > 0 {
		below = 0
	} else if !e.twoSided(j) {
		above = 0
	}
	both, one := min(s.next, below, above), min(s.next, max(below, above))
	switch {
	case oneSidedLoss*both >= one:
		s.points, s.first = &twoSidedPoints, powerOfTwo(both)
	case above >= below:
		s.points, s.first = &oneSidedPoints, powerOfTwo(one)
	default:
		s.points, s.first = &oneSidedPoints, -powerOfTwo(one)
	}
	s.next = 0
	return math.Abs(s.first) > max(e.taken(j), leastStretch*e.leastStep(j)) && finite(x+s.first) && finite(x-s.first)
}

// powerOfTwo rounds down. Such a step changes few bits of x, so sums and products tend to round alike on both sides.
func powerOfTwo(h float64) float64 { return math.Float64frombits(math.Float64bits(h) &^ (1<<52 - 1)) }

// takeSecants calls the function at point p of each series. A secant is not finite where a value is missing.
func (e *extrapolator) takeSecants(moving []int32, p int) error {
	for _, j := range moving {
		s := &e.series[j]
		e.point[j] = e.box.clip(int(j), e.x[j]+s.first*s.points[p])
		s.offsets[p] = e.point[j] - e.x[j]
	}
	err := e.f(e.out, e.point)
	for _, j := range moving {
		e.point[j] = e.x[j]
		for _, i := range e.Line(int(j)) {
			e.secants[i][p] = math.NaN()
			if err == nil {
				e.secants[i][p] = (e.out[i] - e.fx[i]) / e.series[j].offsets[p]
			}
		}
	}
	if errors.Is(err, ErrUndefined) {
		return nil
	}
	return err
}

// absorb uses a new level of variable j, and reports whether the series goes on.
func (e *extrapolator) absorb(j int32, level int) bool {
	s := &e.series[j]
	for _, i := range e.Line(int(j)) {
		if !finite(e.secants[i][2*level]) || !finite(e.secants[i][2*level+1]) {
			s.next = math.Abs(s.offsets[2*level]) / undefinedCut
			return false
		}
	}
	if level == 0 {
		return true
	}
	for from := range level {
		e.offerRun(j, from, level)
	}
	last := level == maxLevels-1
	// Two levels agree only by chance on a function that is known to be no polynomial.
	if !last && (level == 1 && e.variables[j].featured || e.exceedsRounding(j, s.first*s.points[2*level+3])) {
		return true
	}
	switch {
	case s.adjusted:
	case last && e.exceedsRounding(j, s.offsets[2*level+1]/shortfall):
		s.halvings = min(s.halvings+2, 2*maxLevels)
	case !last && s.halvings > 0:
		s.halvings--
	case level == 1:
		s.next = e.stretched(j)
	}
	return false
}

// exceedsRounding reports whether some error of column j is more than rounding leaves at step h.
func (e *extrapolator) exceedsRounding(j int32, h float64) bool {
	for k, end := e.span(j); k < end; k++ {
		i := e.Index[k]
		if e.errs[e.slot[k]] > e.rows[i].noiseBound()/math.Abs(h)+2*e.secantNoise(i, e.secants[i][0]) {
			return true
		}
	}
	return false
}

// stretched returns the longer step at which the curvature of some row starts to add to its rounding, or 0.
func (e *extrapolator) stretched(j int32) float64 {
	s, sloped := &e.series[j], false
	h := math.Abs(s.first)
	longer := mostStretch * h
	for _, i := range e.Line(int(j)) {
		curve := math.Abs((e.secants[i][0] - e.secants[i][1]) / (s.offsets[0] - s.offsets[1]))
		if curve > 0 {
			longer = min(longer, math.Sqrt(e.rows[i].noiseBound()/(epsilon*curve)))
		}
		sloped = sloped || e.secants[i][0] != 0
	}
	room := reach * max(e.x[j]-e.box.Lower[j], e.box.Upper[j]-e.x[j])
	if !sloped || min(longer, room) < leastStretch*h {
		return 0
	}
	return longer
}

func (r *row) noiseBound() float64 {
	return max(r.noise, measuredSafety*min(r.noise, r.measured))
}

// secantNoise is the rounding that a secant of row i has at any step, because the row's terms grow with the step.
func (e *extrapolator) secantNoise(i int32, secant float64) float64 {
	return epsilon * e.rows[i].roundings * math.Abs(secant)
}

// offerRun offers two candidates for each entry of column j. One uses all the levels from..to, and is judged
// by what the longest adds. The other leaves out the shortest, which has the most rounding, and is judged by it.
func (e *extrapolator) offerRun(j int32, from, to int) {
	s := &e.series[j]
	whole, short, long := s.rule(from, to), s.rule(from+1, to), s.rule(from, to-1)
	for k, end := e.span(j); k < end; k++ {
		i, x, drift := e.Index[k], e.lever(j, k), errorSafety*e.drift(j, k)
		slope, rounding := e.apply(&whole, i, x)
		rough, _ := e.apply(&short, i, x)
		e.offer(k, slope, drift+rounding+errorSafety*math.Abs(slope-rough))
		quiet, rounding := e.apply(&long, i, x)
		e.offer(k, quiet, drift+rounding+errorSafety*math.Abs(slope-quiet))
	}
}

func (e *extrapolator) offer(k int32, slope, err float64) {
	central, slot := &e.entries[k], e.slot[k]
	if !(finite(err) && math.Abs(slope-central.slope) <= centralLeeway*central.err+err) {
		return
	}
	// A level can change nothing by chance. Later candidates expose that.
	e.errs[slot] = max(e.errs[slot], math.Abs(slope-e.values[slot])-err)
	if err < e.errs[slot] {
		e.values[slot], e.errs[slot] = slope, err
	}
}

// rule reads at 0 the polynomial through the secants at the points from ≤ p < to.
type rule struct {
	from, to int
	weights  [2 * maxLevels]float64
	// gain is the error that a noise of 1 in every value, f(x) included, can cause.
	gain float64
	// levers holds |weight/t| for each point, by which the rounding of x there enters the result.
	levers [2 * maxLevels]float64
}

// rule returns Lagrange's weights for the levels from..to, at the offsets as they were rounded.
func (s *series) rule(from, to int) rule {
	r, centre := rule{from: 2 * from, to: 2*to + 2}, 0.0
	for p := r.from; p < r.to; p++ {
		weight := 1.0
		for q := r.from; q < r.to; q++ {
			if q != p {
				weight *= s.offsets[q] / (s.offsets[q] - s.offsets[p])
			}
		}
		r.weights[p], r.levers[p] = weight, math.Abs(weight/s.offsets[p])
		r.gain += math.Abs(weight / s.offsets[p])
		centre += weight / s.offsets[p]
	}
	r.gain += math.Abs(centre)
	return r
}

// apply sums the secants' departures from the last one, so that the weights' own rounding does no harm.
func (e *extrapolator) apply(r *rule, i int32, x float64) (slope, rounding float64) {
	secants := &e.secants[i]
	base, size := secants[r.to-1], 0.0
	for p := r.from; p < r.to; p++ {
		slope += r.weights[p] * (secants[p] - base)
		size += math.Abs(r.weights[p] * secants[p])
	}
	slope += base
	// The row's noise counts the term x·f′ as it is at x. At a minimum that is 0, but not a long step away.
	steepening := 0.0
	for p := r.from; p < r.to; p++ {
		steepening += r.levers[p] * math.Abs(secants[p]-slope)
	}
	return slope, r.gain*e.rows[i].noiseBound() + epsilon*x*steepening + e.secantNoise(i, size)
}
