package nlp

import (
	"errors"
	"math"
	"slices"

	"malm/solver/internal/vec"
)

// Units says where the variables' units come from.
type Units int

const (
	// FittedUnits are the estimate's, as far as it beats the user's.
	FittedUnits Units = iota
	// StartUnits are the sizes of x0, and the estimate's where that is 0.
	StartUnits
	// UserUnits leave the variables unscaled.
	UserUnits
)

// The estimate of the units rests on one point, and the user's own units are often better. These say when it wins.
const (
	// All units are replaced if the user's have a misfit above largeMisfit, and the estimate cuts that by clearGain.
	largeMisfit, clearGain = 16, 3
	// Otherwise a single one is if the estimate and the start agree that it is off by 2^confirmedUnit.
	// Without the start's word, it is only brought within 2^plausibleUnit of the estimate.
	confirmedUnit, plausibleUnit = 10, 13
	// With no unit of the rough fit beyond 2^slight the user's will do.
	slight = 3
	// Refining the fit seldom turns less than hopefulGain into clearGain, or moves a unit by more than 2^roughness.
	hopefulGain, roughness = 2, 3
	// A unit below tinyUnit must also show in the functions' values.
	tinyUnit = 0x1p-20
)

// chooseUnits fills unit with the variables' factors. It overwrites spare.
func (p *Problem) chooseUnits(unit []float64, start Start, at, spare *Point) error {
	if start.Warm && p.Given.XScale == nil && p.isBalanced(at, spare.G) {
		vec.Fill(unit, 1)
		return nil
	}
	curvature, err := p.objectiveCurvature(at, start)
	if err != nil {
		return err
	}
	e := p.equilibrate(unit, start.X, curvature, at, spare)
	gain := 0.0
	if p.Doubtful = vec.MaxAbs(e.u) > slight; p.Doubtful {
		before, after := e.misfit()
		p.Doubtful, gain = before > largeMisfit && !p.isMesh(at), before/after
	}
	// Rough units will do for the few steps of a warm start, and where finer ones would not be used.
	if !start.Warm && (p.Doubtful && (gain > hopefulGain || start.Units != FittedUnits) || e.maySingleOut()) {
		if e.refine(); p.Doubtful {
			before, after := e.misfit()
			gain = before / after
		}
	}
	p.Equilibrated = p.Doubtful && vec.MaxAbs(e.u) > slight && (gain > clearGain || start.Units != FittedUnits)
	clear(e.r)
	for j, log := range e.u {
		size := e.sizes[j].value()
		switch agreed := min(math.Abs(log), math.Abs(size)); {
		case p.Given.XScale != nil && p.Given.XScale[j] > 0:
			log = log2(p.Given.XScale[j])
		case start.Units == UserUnits:
			log = 0
		case start.Units == StartUnits && e.sizes[j].weight == startWeight:
			log = size
		case log > 0 && start.Push < BoundPush && !vec.Finite(size): // slopes may vanish on the bound of a warm start
			log = 0
		case p.Equilibrated:
		case log*size > 0 && agreed >= confirmedUnit && (size < 0 || e.sizes[j].weight == startWeight): // wide bounds say nothing
			log = math.Copysign(agreed, log)
		case e.sizes[j].weight == startWeight: // the start contradicts a slope that may be extreme by accident
			log = 0
		default:
			log = math.Copysign(max(0, math.Abs(log)-plausibleUnit), log)
		}
		if unit[j] = 1; log != 0 {
			unit[j] = PowerOfTwo(math.Exp2(log + 0.5))
		}
	}
	if slices.Min(unit) < tinyUnit {
		p.dropUnseenUnits(unit, at, spare.G)
	}
	return nil
}

// isBalanced reports whether J is equilibrated as it stands, and x as a whole has a usual size. The states of a
// regulator are then small because they are near their target, which the fit would take for their unit.
// columnSums has room for n values.
func (p *Problem) isBalanced(at *Point, columnSums []float64) bool {
	const usualSlope, usualSize = 1 << outlier, 1 << confirmedUnit
	within := func(value, factor float64) bool { return value <= factor && value*factor >= 1 }
	if p.M == 0 || !within(vec.MaxAbs(at.X), usualSize) {
		return false
	}
	p.formRowSlopes(p.weights, at)
	if slices.ContainsFunc(p.weights, func(slope float64) bool { return !within(slope, usualSlope) }) {
		return false
	}
	clear(columnSums)
	for k, j := range p.JacobianLayout.Index[:len(at.J)] {
		columnSums[j] += math.Abs(at.J[k])
	}
	for j, sum := range columnSums {
		if sum == 0 && math.Abs(at.G[j]) > usualSlope || sum > 0 && sum*usualSlope < 1 {
			return false
		}
	}
	return true
}

// maySingleOut reports whether the rough fit comes close to replacing any one unit.
func (e *equilibration) maySingleOut() bool {
	for j, log := range e.u {
		if size := math.Abs(log); size > plausibleUnit-roughness || size > confirmedUnit-roughness && math.Abs(e.sizes[j].value()) >= confirmedUnit {
			return true
		}
	}
	return false
}

// dropUnseenUnits undoes a tiny unit over which no function changes noticeably. It comes from a start that is 0 but
// for rounding. work has room for n values.
func (p *Problem) dropUnseenUnits(unit []float64, at *Point, work []float64) {
	const noticeable = 1e-7
	for j, g := range at.G {
		work[j] = math.Abs(g) / (math.Abs(at.F) + math.SmallestNonzeroFloat64)
	}
	for i, c := range at.C {
		terms := p.RowSize(at, i) + math.Abs(p.Excess(c, i)) + math.SmallestNonzeroFloat64
		values, columns := p.Row(at, i)
		for k, j := range columns {
			work[j] = max(work[j], math.Abs(values[k])/terms)
		}
	}
	for j, slope := range work {
		if given := p.Given.XScale != nil && p.Given.XScale[j] > 0; !given && unit[j] < tinyUnit && slope*unit[j] < noticeable {
			unit[j] = 1
		}
	}
}

// isMesh reports whether many rows subtract one variable from another. Those are in one unit then, and an
// equilibration would mistake their difference, a step of the mesh, for it.
func (p *Problem) isMesh(at *Point) bool {
	const longest = 16
	differences := 0
	for i := range p.M {
		values, _ := p.Row(at, i)
		values = values[:min(len(values), longest)]
		if slices.ContainsFunc(values, func(value float64) bool { return value > 0 && slices.Contains(values, -value) }) {
			differences++
		}
	}
	return 4*differences > p.M
}

// objectiveCurvature returns the diagonal of the user's ∇²f, or nil. That would be a third of a warm start's
// Hessians, so it gets one only if it has no rows: its slopes then vanish, and say nothing.
func (p *Problem) objectiveCurvature(at *Point, start Start) ([]float64, error) {
	if start.Warm && p.M > 0 || p.Hessian == nil || p.Objective == nil || p.Given.NoObjectiveHessian {
		return nil, nil
	}
	layout, values := p.HessianLayout, start.Work
	clear(at.Y)
	if err := p.GivenHessian(values[:len(layout.Index)], at.X, 1, at.Y); errors.Is(err, ErrUndefined) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	diagonal := make([]float64, p.N)
	for j := range diagonal {
		if place, found := layout.Diagonal(j); found {
			diagonal[j] = values[place]
		}
	}
	return diagonal, nil
}
