package sensitivity

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

const (
	// firstShare of a variable's size is the longest step. It is not round, so that it meets no period.
	firstShare = 0.11
	// A step is short enough once halving it changes the curvature by less than settled. Each try shortens it by shortening.
	settled, shortening, maxShortenings = 0.05, 4, 24
	// maxHalvings bounds the extrapolation.
	maxHalvings = 8
	// leastError is relative, and covers the rounding of x at the corners, where L has a slope.
	leastError = 1e-12
)

// secondDifferences takes second derivatives of L = f − yᵀc from its values alone, by Ridders's extrapolation from long
// steps. Differences of differences would not do: the inner steps adapt, and the outer ones take that for a feature.
type secondDifferences struct {
	*expansion
	noise float64
	axes  []axis
}

// axis is a variable or a parameter.
type axis struct {
	// place is where the functions read it, and centre its value.
	place             *float64
	centre, low, high float64
	// step is the longest on which L is nearly quadratic.
	step float64
}

func newSecondDifferences(e *expansion) (*secondDifferences, error) {
	terms := math.Abs(e.at.F)
	for j, x := range e.at.X {
		terms += math.Abs(x * e.at.G[j])
	}
	for i, y := range e.at.Y {
		terms += math.Abs(y) * e.RowTerms(&e.at, i)
	}
	d := &secondDifferences{expansion: e, noise: vec.Epsilon * terms, axes: make([]axis, e.N)}
	copy(e.probe.X, e.at.X)
	for j, x := range e.at.X {
		size := 1.0
		if e.Given.XScale != nil && e.Given.XScale[j] > 0 {
			size = e.Given.XScale[j]
		}
		d.axes[j] = axis{place: &e.probe.X[j], centre: x, low: e.Lower[j], high: e.Upper[j]}
		if err := d.chooseStep(&d.axes[j], size); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// chooseStep leaves a step of 0 to a fixed variable.
func (d *secondDifferences) chooseStep(a *axis, size float64) error {
	try, least := *a, math.Inf(1)
	if try.step = min(firstShare*max(size, math.Abs(a.centre)), (a.high-a.low)/4); try.step == 0 {
		return nil
	}
	for range maxShortenings {
		long, _, err := d.quotient(&try, &try, 1)
		if failure := ignoreUndefined(err); failure != nil {
			return failure
		}
		short, noise, shortErr := d.quotient(&try, &try, 0.5)
		if failure := ignoreUndefined(shortErr); failure != nil {
			return failure
		}
		misfit := 0.0
		if change := math.Abs(long - short); !(change <= errorMargin*noise) {
			misfit = change / (math.Abs(long) + math.Abs(short))
		}
		if err == nil && shortErr == nil && misfit < least/2 {
			a.step, least = try.step, misfit
		}
		if try.step /= shortening; least <= settled || a.centre+try.step == a.centre {
			break
		}
	}
	if a.step == 0 {
		return nlp.ErrUndefined
	}
	return nil
}

func ignoreUndefined(err error) error {
	if errors.Is(err, nlp.ErrUndefined) {
		return nil
	}
	return err
}

// isCentral reports whether two steps fit within the bounds on both sides.
func (a *axis) isCentral() bool { return min(a.centre-a.low, a.high-a.centre) >= 2*a.step }

// ends returns the two offsets of a difference.
func (a *axis) ends(share float64) [2]float64 {
	switch step := (a.centre + share*a.step) - a.centre; {
	case a.isCentral():
		return [2]float64{-step, step}
	case a.high-a.centre > a.centre-a.low:
		return [2]float64{0, step}
	default:
		return [2]float64{-step, 0}
	}
}

// quotient returns the second difference along a and b with a share of their steps, and its rounding error.
func (d *secondDifferences) quotient(a, b *axis, share float64) (value, noise float64, err error) {
	defer func() { *a.place, *b.place = a.centre, b.centre }()
	along, across := a.ends(share), b.ends(share)
	for corner, sign := range [4]float64{1, -1, -1, 1} {
		*b.place = b.centre
		*a.place = vec.Clamp(a.centre+along[corner/2], a.low, a.high)
		*b.place = vec.Clamp(*b.place+across[corner%2], b.low, b.high)
		if err = d.Interrupt(); err == nil {
			err = d.Values(&d.probe)
		}
		if err != nil {
			return math.NaN(), 0, err
		}
		floats.Sub(d.probe.C, d.at.C) // first, because the multipliers can be huge and cancel
		change := d.probe.F - d.at.F - floats.Dot(d.at.Y, d.probe.C)
		value, noise = value+sign*change, noise+d.noise+vec.Epsilon*math.Abs(change)
	}
	area := (along[1] - along[0]) * (across[1] - across[0])
	return value / area, noise / area, nil
}

// entry returns ∂²L/∂a∂b and its error.
func (d *secondDifferences) entry(a, b *axis) (best, least float64, err error) {
	if a.step == 0 || b.step == 0 {
		return 0, 0, nil
	}
	ratio := 2.0
	if a.isCentral() && b.isCentral() { // only even powers of the step remain
		ratio = 4
	}
	least = math.Inf(1)
	var table []float64
	for halvings := range maxHalvings {
		value, noise, err := d.quotient(a, b, math.Ldexp(1, -halvings))
		if errors.Is(err, nlp.ErrUndefined) {
			table = nil
			continue
		} else if err != nil {
			return 0, 0, err
		}
		gain := 1.0
		for k, earlier := range table {
			gain *= ratio
			table[k], value = value, value+(value-earlier)/(gain-1)
			if miss := math.Abs(value-earlier) + noise; miss < least {
				best, least = value, miss
			}
		}
		if table = append(table, value); least <= 4*noise { // the next level has that much rounding alone
			break
		}
	}
	if !vec.Finite(least) {
		return 0, 0, nlp.ErrUndefined
	}
	return best, least, nil
}

// fillHessian fills h and its errors.
func (d *secondDifferences) fillHessian() (err error) {
	for i := range d.N {
		for k := d.lower.Start[i]; k < d.lower.Start[i+1] && err == nil; k++ {
			d.h[k], d.hErrors[k], err = d.entry(&d.axes[i], &d.axes[d.lower.Index[k]])
			d.hErrors[k] += leastError * math.Abs(d.h[k])
		}
	}
	return err
}

// fillMixed fills the derivative of ∇L in a parameter.
func (d *secondDifferences) fillMixed(rates []float64, parameter *float64) error {
	copy(d.probe.X, d.at.X)
	p := axis{place: parameter, centre: *parameter, low: math.Inf(-1), high: math.Inf(1)}
	err := d.chooseStep(&p, ParameterSize(p.centre))
	// One that is defined on one side only, as t^1.5 is at 0, is differenced there.
	for _, side := range [][2]float64{{p.centre, p.high}, {p.low, p.centre}} {
		if errors.Is(err, nlp.ErrUndefined) {
			p.low, p.high = side[0], side[1]
			err = d.chooseStep(&p, ParameterSize(p.centre))
		}
	}
	for j := 0; j < d.N && err == nil; j++ {
		rates[j], _, err = d.entry(&d.axes[j], &p)
	}
	return err
}
