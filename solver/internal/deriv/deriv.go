// Package deriv supplies the derivatives that a user leaves out, by differences or by quasi-Newton
// updates, and checks those that a user gives. It never calls a function outside the bounds.
package deriv

import (
	"errors"
	"math"
)

// ErrUndefined is what a function returns at a point where it has no value.
var ErrUndefined = errors.New("the function is undefined at this point")

// Function fills out with its values at x, and must leave x as it is. After ErrUndefined, NaN or infinity
// another point is tried. Any other error is passed on at once.
type Function func(out, x []float64) error

// Announcer hears of a point at which a Function is about to be called, so that several can be evaluated at once.
// It copies x, and returns false if it has no room for it.
type Announcer func(x []float64) bool

// Scheme is a kind of difference.
type Scheme int

const (
	// Forward is of first order, and costs one call for each group of variables.
	Forward Scheme = iota
	// Central is of second order, also at a bound, and costs two calls for each group.
	Central
	// Extrapolated refines Central from long steps, and costs up to about twelve calls for each group.
	Extrapolated
)

// Box holds the bounds of every variable, with ±Inf where there is none.
type Box struct {
	Lower, Upper []float64
	// Scale is the size of a typical change of each variable. Nil or 0 means unknown.
	Scale []float64
	// AbsoluteStep and RelativeStep·|x| are the user's steps, of which the longer counts. Nil or 0 means none.
	AbsoluteStep, RelativeStep []float64
}

const (
	epsilon = 0x1p-52
	// These fractions of a variable's size balance rounding and truncation in a well-scaled function.
	// They are about ε^½ and ε^⅓, but not round in binary, so that a round result shows cancellation.
	forwardFraction = 1.49e-8
	centralFraction = 6.06e-6
	// leastFraction of |x| keeps the points of a difference some hundred roundings apart.
	leastFraction = 1.1e-13
	// movedInside is the usual distance from a bound to a start that was moved off it, as a share of 1 or of a narrower box.
	movedInside = 1e-2
	// leastUnit keeps the cube of a step from underflowing.
	leastUnit = 1e-60
)

func (b Box) fixed(j int) bool { return !(b.Lower[j] < b.Upper[j]) }

func (b Box) scale(j int) float64 {
	if j < len(b.Scale) && b.Scale[j] > 0 {
		return max(leastUnit, b.Scale[j])
	}
	return 0
}

// givenStep returns the user's step for variable j at x, or 0. A relative step does not fall below its share of
// the variable's size, or it would vanish on the way through 0.
func (b Box) givenStep(j int, x, size float64) (step float64) {
	if j < len(b.RelativeStep) {
		step = b.RelativeStep[j] * max(math.Abs(x), size)
	}
	if j < len(b.AbsoluteStep) {
		step = max(step, b.AbsoluteStep[j])
	}
	return step
}

// outward returns a move of up to the given length within the bounds, away from 0 if there is room.
func (b Box) outward(j int, x, length float64) float64 {
	below, above := reach*(x-b.Lower[j]), reach*(b.Upper[j]-x)
	if min(length, above) > min(length, below) || length <= above && x >= 0 {
		return min(length, above)
	}
	return -min(length, below)
}

// unit guesses the size of variable j from one of its values and from its bounds.
func (b Box) unit(j int, x float64) float64 {
	size := math.Abs(x)
	if size < leastUnit {
		size = 1
	}
	return max(leastUnit, min(size, b.Upper[j]-b.Lower[j]))
}

// startUnit is unit, except for a start that lies as far inside a bound as a solver moves one.
// That distance is the solver's choice, and says nothing of the variable's size.
func (b Box) startUnit(j int, x float64) float64 {
	neutral := b.unit(j, 1)
	if share := b.gap(j, x) / neutral; share > movedInside/2 && share < 2*movedInside {
		return max(neutral, b.unit(j, x))
	}
	return b.unit(j, x)
}

// gap returns the distance from x to the nearer bound of variable j.
func (b Box) gap(j int, x float64) float64 { return min(x-b.Lower[j], b.Upper[j]-x) }

func (b Box) clip(j int, x float64) float64 { return clamp(x, b.Lower[j], b.Upper[j]) }

// clamp lets low win if the limits cross.
func clamp(v, low, high float64) float64 { return max(low, min(v, high)) }

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
