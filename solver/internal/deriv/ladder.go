package deriv

import (
	"errors"
	"math"
	"slices"
)

// A check compares differences on a ladder of steps, each a tenth of the one above. Their agreement with
// one another, not an assumed scale, says how far they can be trusted.
const (
	topRung, screeningRung, bottomRung = 1, 5, 40
	// ladderDepth is how many rungs a ladder reaches below the shortest length that a variable suggests.
	// For a variable at 0 that length is lengthAtZero.
	ladderDepth  = 13
	lengthAtZero = 1e-7

	// A fault exceeds the error of its difference by the factor certainty, and also these shares of the largest
	// change given in the set, and of the row's scale. Below them a derivative's own rounding could be the cause.
	certainty      = 10
	entryTolerance = 1e-5
	rowTolerance   = 1e-11
	// A row passes on the screening rung alone only if noise there is below this share of its scale.
	screeningBlur = 1e-5
	// A change above this share of a row's magnitude is taken to be real, even if the row is noisier than it seems.
	surelyReal = 1e-10
)

func stepOf(rung int) float64 { return 0.97 * math.Pow10(-rung) }

// ladder is a range of rungs, from the longest step to the shortest.
type ladder struct{ top, bottom int }

// fault is a row whose slope along a set differs from the given one by defect, seen best on a certain rung.
type fault struct {
	row    int32
	defect float64
	rung   int
}

// reading is what one rung shows of one row, for a step of 1. Its defect is NaN where the row has no value.
type reading struct {
	defect, noise, bend float64
	// change is that of the row itself, in the first step.
	change float64
}

func (c *checker) fullLadder(set []int32) ladder {
	shortest := 1.0
	for _, j := range set {
		length := math.Abs(c.x[j])
		if length == 0 {
			length = lengthAtZero * math.Abs(c.direction[j])
		}
		shortest = min(shortest, length/math.Abs(c.direction[j]))
	}
	return ladder{topRung, int(min(bottomRung, ladderDepth-math.Round(math.Log10(shortest))))}
}

// around returns the rungs that are needed to see the faults again.
func around(faults []fault) ladder {
	l := ladder{bottomRung, topRung}
	for _, f := range faults {
		l = ladder{min(l.top, f.rung-1), max(l.bottom, f.rung+1)}
	}
	return l
}

// move calls the function with the set moved by a multiple of a step. No variable moves by less than a few
// roundings. It leaves the changes that the given derivatives predict in c.predicted.
func (c *checker) move(set, rows []int32, step, multiple float64) error {
	for _, i := range rows {
		c.predicted[i], c.largest[i] = 0, 0
	}
	for _, j := range set {
		x, direction := c.x[j], c.direction[j]
		offset := (x + math.Copysign(max(step*math.Abs(direction), 4*epsilon*math.Abs(x)), direction)) - x
		c.point[j] = c.box.clip(int(j), x+multiple*offset)
		for k, end := c.span(j); k < end; k++ {
			i := c.Index[k]
			c.predicted[i] += c.given(k) * (c.point[j] - x)
			c.largest[i] = max(c.largest[i], math.Abs(c.given(k)*direction))
		}
	}
	err := c.f(c.out, c.point)
	for _, j := range set {
		c.point[j] = c.x[j]
	}
	return err
}

func (c *checker) defined(set, rows []int32) error {
	if err := c.move(set, rows, stepOf(screeningRung), 2); err != nil {
		return err
	}
	for _, i := range rows {
		if !finite(c.out[i]) {
			return ErrUndefined
		}
	}
	return nil
}

func (c *checker) magnitude(i int32) float64 { return math.Abs(c.fx[i]) + c.terms[i] }

// room returns readings that the next call overwrites. A check has hundreds of sets, whose garbage would add up.
func (c *checker) room(count int) []reading {
	c.readings = slices.Grow(c.readings[:0], count)
	return c.readings[:count]
}

// read takes a one-sided difference of second order, which serves at a bound as well as anywhere else.
func (c *checker) read(readings []reading, set, rows []int32, rung int) error {
	step := stepOf(rung)
	for _, multiple := range [...]float64{1, 2} {
		err := c.move(set, rows, step, multiple)
		if err != nil && !errors.Is(err, ErrUndefined) {
			return err
		}
		for k, i := range rows {
			r, change := &readings[k], c.out[i]-c.fx[i]
			if err != nil || !finite(change) {
				change = math.NaN()
			}
			rest := (change - c.predicted[i]) / step
			if multiple == 1 {
				r.defect, r.change = rest, change
				continue
			}
			grain := min(lowestBit(change), lowestBit(r.change), lowestBit(c.fx[i]))
			magnitude := c.magnitude(i) + math.Abs(change)
			if !(grain < coarsestGrain*magnitude) || change == 0 && r.change == 0 {
				grain = 0
			}
			r.defect, r.bend = 2*r.defect-rest/2, math.Abs(rest-2*r.defect)/step
			r.noise = 2 * max(epsilon*magnitude, grain) / step
		}
	}
	return nil
}

// screen returns the rows that one ordinary difference does not show to be right.
func (c *checker) screen(set, rows []int32) ([]int32, error) {
	readings := c.room(len(rows))
	err := c.read(readings, set, rows, screeningRung)
	var suspects []int32
	for k, r := range readings {
		i := rows[k]
		tolerance := entryTolerance*c.largest[i]/certainty + r.noise
		if !(math.Abs(r.defect) <= tolerance && r.noise <= screeningBlur*c.scale[i]) {
			suspects = append(suspects, i)
		}
	}
	return suspects, err
}

// climb returns the faults among the rows, in their order.
func (c *checker) climb(set, rows []int32, l ladder) ([]fault, error) {
	if len(rows) == 0 {
		return nil, nil
	}
	rungs := l.bottom - l.top + 1
	table := c.room(rungs * (len(rows) + 1))
	readings, table := table[:rungs], table[rungs:]
	for r := range rungs {
		if err := c.read(table[r*len(rows):], set, rows, l.top+r); err != nil {
			return nil, err
		}
	}
	var faults []fault
	for k, i := range rows {
		for r := range rungs {
			readings[r] = table[r*len(rows)+k]
		}
		if best, ok := c.judge(i, readings, l.top); ok {
			faults = append(faults, fault{i, readings[best].defect, l.top + best})
		}
	}
	return faults, nil
}

// judge reports whether the readings of row i show a fault, and which shows it best.
func (c *checker) judge(i int32, readings []reading, top int) (best int, faulty bool) {
	markStaircase(readings, top, c.magnitude(i))
	best, err := mostAccurate(readings)
	if best < 0 {
		return 0, false
	}
	defect := math.Abs(readings[best].defect)
	// At a minimum the bend is the only scale. A short step says little of it over a step of 1.
	floor := rowTolerance*c.scale[i] + readings[best].bend*min(rowTolerance, certainty*stepOf(top+best))
	if defect <= certainty*err+entryTolerance*c.largest[i]+floor {
		return 0, false
	}
	// If the shortest steps head for the given slope, the function has a feature finer than the ladder.
	for r := len(readings) - 1; r > best; r-- {
		here := readings[r]
		if math.Abs(here.defect) > 2*defect+certainty*here.noise {
			break
		}
		if math.Abs(here.defect)+here.noise < defect/2 && defect*stepOf(top+r) > surelyReal*c.magnitude(i) {
			return 0, false
		}
	}
	return best, true
}

// markStaircase adds noise to the rungs on which a row stands still, although it moved on a higher one.
func markStaircase(readings []reading, top int, magnitude float64) {
	stair := 0.0
	for r := range readings {
		change := math.Abs(readings[r].change)
		if change > 0 && (change < coarsestGrain*magnitude || r > 0 && change < math.Abs(readings[r-1].change)/2) {
			stair = change
		}
		if change == 0 {
			readings[r].noise = max(readings[r].noise, stair/stepOf(top+r))
		}
	}
}

// mostAccurate returns the reading with the least error, or −1. A reading's error is its noise plus its distance
// from its neighbours. Going up from the shortest step, it stops where a reading contradicts the best so far:
// long steps can agree with one another and still miss the function's shape.
func mostAccurate(readings []reading) (best int, least float64) {
	best, least = -1, math.Inf(1)
	for r := len(readings) - 2; r > 0; r-- {
		here := readings[r]
		// The rung below is ten times as noisy, so its distance counts for less.
		err := here.noise + max(math.Abs(here.defect-readings[r+1].defect)/3, math.Abs(here.defect-readings[r-1].defect))
		if !(err < least) {
			continue
		}
		if best >= 0 && math.Abs(here.defect-readings[best].defect) > certainty*least {
			break
		}
		best, least = r, err
	}
	return best, least
}
