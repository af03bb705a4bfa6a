package nlp

import (
	"math"

	"malm/solver/internal/vec"
)

// BoundPush is how far inside its limits an unknown starts, relative to its unit and to the interval.
const BoundPush = 1e-2

const smallSize = 1e-3

// Inside returns the nearest value that keeps a distance from the limits, or that share of a narrow interval.
func Inside(value, low, high, distance float64) float64 {
	margin := func(limit float64) float64 {
		return vec.Min(vec.Max(distance, 64*vec.Epsilon*math.Abs(limit)), distance*(high-low))
	}
	if distance > 0 && vec.Finite(low) {
		value = vec.Max(value, low+margin(low))
	}
	if distance > 0 && vec.Finite(high) {
		value = vec.Min(value, high-margin(high))
	}
	return vec.Clamp(value, low, high)
}

// Start is the user's x0, and how an attempt begins from it.
type Start struct {
	X []float64
	// Push is the relative distance that x keeps from its bounds.
	Push  float64
	Units Units
	// Check compares the given derivatives with differences.
	Check bool
	// Warm says that X is thought to be near a solution.
	Warm bool
	// Work has room for the Hessian's values.
	Work []float64
}

// Place returns the problem to the user's units, and puts the start inside the bounds. It calls no function.
func (p *Problem) Place(at *Point, start Start) {
	readSide(p.Box.Lower, p.Given.XLower, -1)
	readSide(p.Box.Upper, p.Given.XUpper, 1)
	copy(p.Lower, p.Box.Lower)
	copy(p.Upper, p.Box.Upper)
	if low, high := p.Lower[p.N:], p.Upper[p.N:]; p.Given.CLower == nil && p.Given.CUpper == nil {
		clear(low)
		clear(high)
	} else {
		readSide(low, p.Given.CLower, -1)
		readSide(high, p.Given.CUpper, 1)
	}
	p.Warm = start.Warm
	clear(p.Omega)
	copy(p.Omega, p.Given.Omega)
	unit := p.Origin
	vec.Fill(unit, 1)
	for j, given := range start.X {
		// A start close to 0, or to a bound, may be in a small unit.
		if low, high := p.Lower[j], p.Upper[j]; given-low < 1 || high-given < 1 {
			for _, size := range [...]float64{math.Abs(given), given - low, high - given} {
				if size > 0 && size < min(unit[j], smallSize) {
					unit[j] = size
				}
			}
		}
	}
	p.pushInside(at.X, start, unit)
	p.Prepare(at.X)
}

// Normalise evaluates the problem at the point that Place has filled, and chooses the method's units.
// It overwrites spare. After an error the problem is whole, in the user's units.
func (p *Problem) Normalise(at, spare *Point, start Start) error {
	err := p.chooseUnitsAndScale(at, spare, start)
	if p.FirstValue = at.F; err != nil {
		p.Place(at, start)
		p.FirstValue = math.Inf(-1)
	}
	p.scaleLimits()
	p.listLimits()
	copy(p.Origin, at.X)
	return err
}

func (p *Problem) chooseUnitsAndScale(at, spare *Point, start Start) error {
	if err := p.Evaluate(at); err != nil {
		return err
	}
	if err := p.chooseCentre(start, at, spare); err != nil {
		return err
	}
	unit := p.Origin
	if err := p.chooseUnits(unit, start, at, spare); err != nil {
		return err
	}
	if p.pushInside(at.X, start, unit) {
		if err := p.Evaluate(at); err != nil {
			return err
		}
	}
	if err := p.startOutputs(at, spare, unit); err != nil {
		return err
	}
	if start.Check {
		if err := p.checkDerivatives(at, spare); err != nil {
			return err
		}
	}
	p.rowSizes, p.objectiveSize = p.Given.RowScale, p.Given.ObjectiveScale
	return p.ChooseScale(at, spare, unit, p.Lower[p.N:], p.Upper[p.N:], p.Omega)
}

// pushInside fills x from the start, given each variable's unit, and reports whether x has changed.
func (p *Problem) pushInside(x []float64, start Start, unit []float64) (moved bool) {
	lower, upper, unit, x := p.Box.Lower[:len(start.X)], p.Box.Upper[:len(start.X)], unit[:len(start.X)], x[:len(start.X)]
	for j, value := range start.X {
		reach := 2*start.Push*unit[j] + 256*vec.Epsilon*math.Abs(value) // more than any margin of Inside
		if low, high := lower[j], upper[j]; value-low <= reach || high-value <= reach {
			pushed := unit[j] * Inside(value/unit[j], low/unit[j], high/unit[j], start.Push)
			if vec.Finite(pushed) && pushed != unit[j]*(value/unit[j]) {
				value = pushed
			}
			value = vec.Clamp(value, low, high)
		}
		moved = moved || value != x[j]
		x[j] = value
	}
	return moved
}

func (p *Problem) scaleLimits() {
	for _, side := range [...][]float64{p.Lower, p.Upper} {
		p.Scale.OverVariable(side[:p.N], side[:p.N])
		p.Scale.TimesRow(side[p.N:], side[p.N:])
	}
	p.SoftRows = 0
	for i, omega := range p.Omega {
		if omega > 0 {
			p.Omega[i] = vec.Clamp(omega*p.Scale.Row[i]*p.Scale.Row[i]/p.Scale.F, 1e-250, 1e250)
			p.SoftRows++
		}
	}
	p.HardRows = p.M - p.SoftRows
}

func (p *Problem) listLimits() {
	p.Limits = p.Limits[:0]
	upper := p.Upper[:len(p.Lower)]
	for index, low := range p.Lower {
		high, damping := upper[index], float32(oneSidedDamping)
		if low == high || low < -math.MaxFloat64 && high > math.MaxFloat64 || len(p.Limits) == cap(p.Limits) {
			continue
		}
		if vec.Finite(low) && vec.Finite(high) {
			damping = 0
		}
		if vec.Finite(low) {
			p.Limits = append(p.Limits, Limit{1, low, int32(index), damping})
		}
		if vec.Finite(high) {
			p.Limits = append(p.Limits, Limit{-1, high, int32(index), damping})
		}
	}
}
