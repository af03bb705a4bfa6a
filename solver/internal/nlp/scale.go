package nlp

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/vec"
)

// Scale relates the method's units to the user's: the method sees F·f and Rowᵢ·cᵢ, and the user's xⱼ is
// Variableⱼ times the method's. Every factor is a power of two, so that converting rounds nothing.
type Scale struct {
	F             float64
	Row, Variable []float64
	// OfRows and OfVariables are false if all those factors are 1, as is usual.
	OfRows, OfVariables bool
}

// Slopes within these ranges are left alone: the user's units are usually better than a guess.
const (
	smallObjective, largeObjective = 0.1, 100.0
	smallRow, largeRow             = 0.1, 10.0
)

const (
	// extremeFactor bounds every factor, since a gradient at the start can be far from typical.
	extremeFactor = 0x1p60
	// probeDistance is the relative move by which curvature is sensed.
	probeDistance = 0x1p-10
)

// ChooseScale picks the factors of f and the rows from p, which must be in the user's units, and converts p.
// unit comes from ChooseUnits; lower, upper and omega belong to the rows. It overwrites spare.
func (m *Model) ChooseScale(p, spare *Point, unit, lower, upper, omega []float64) error {
	copy(m.Scale.Variable, unit)
	m.Scale.OfVariables = !allOne(unit)
	m.Scale.OverVariable(m.Centre, m.Centre)
	probe := probe{model: m, from: p, to: spare}
	size := max(1, vec.MaxAbs(floats.SubTo(m.x, m.Scale.OverVariable(m.x, p.X), m.Centre)))
	slope := vec.MaxAbs(m.Scale.TimesVariable(m.x, p.G))
	rows, penalty := m.weights, 0.0
	violation := func(i int) float64 { return max(lower[i]-p.C[i], p.C[i]-upper[i], 0) }
	m.formRowSlopes(rows, p)
	for i, rowSlope := range rows {
		if rowSlope < smallRow {
			// The violation of a row that nothing moves, such as one of fixed variables, may be all rounding.
			if rowSlope = max(rowSlope, probe.rowReach(i)); rowSlope > 0 {
				rowSlope = min(smallRow, max(rowSlope, violation(i)/size))
			}
		}
		if rows[i] = factor(rowSlope, smallRow, largeRow); omega[i] > 0 {
			penalty = max(penalty, violation(i)*rowSlope/omega[i])
		}
	}
	if flat := slope == 0; slope < smallObjective {
		reach := probe.objectiveReach()
		if slope = min(smallObjective, max(slope, reach)); flat && reach == 0 && m.ObjectiveNoise() == 0 {
			m.Constant, m.constant, slope = true, p.F, penalty
		}
	}
	if probe.err != nil && !errors.Is(probe.err, ErrUndefined) {
		return probe.err
	}
	m.Scale.F = factor(slope, smallObjective, largeObjective)
	if m.objectiveSize > 0 {
		m.Scale.F = 1 / PowerOfTwo(m.objectiveSize)
	}
	for i, size := range m.rowSizes {
		if size > 0 {
			rows[i] = 1 / PowerOfTwo(size)
		}
	}
	p.F *= m.Scale.F
	copy(m.Scale.Row, rows)
	m.Scale.OfRows = !allOne(rows)
	m.Scale.TimesRow(p.C, p.C)
	m.Scale.OverVariable(p.X, p.X)
	return m.scaleDerivatives(p)
}

func allOne(factors []float64) bool {
	return !slices.ContainsFunc(factors, func(factor float64) bool { return factor != 1 })
}

// formRowSlopes fills the largest entry of each row of J, per unit of its variable. J must be finite.
func (m *Model) formRowSlopes(slopes []float64, p *Point) {
	entries, k := p.J, int32(0)
	for i, end := range m.JacobianLayout.Start[1:][:len(slopes)] {
		var largest uint64 // magnitudes have the order of their bits, which compare without a branch
		if m.Scale.OfVariables {
			for ; k < end; k++ {
				largest = max(largest, math.Float64bits(entries[k]*m.Scale.Variable[m.JacobianLayout.Index[k]])<<1)
			}
		}
		for _, entry := range entries[k:end] {
			largest = max(largest, math.Float64bits(entry)<<1)
		}
		slopes[i], k = math.Float64frombits(largest>>1), end
	}
}

// ScaleSuits reports whether the functions are not much steeper at a point than their factors have left them at the start.
func ScaleSuits(p *Point) bool {
	const growth = 100
	return vec.MaxAbs(p.G) < growth*largeObjective && vec.MaxAbs(p.J) < growth*largeRow
}

// factor returns the power of two that brings a slope between small and large.
func factor(slope, small, large float64) float64 {
	switch {
	case slope > large:
		return PowerOfTwo(large / slope)
	case slope > 0 && slope < small:
		return PowerOfTwo(1 / slope)
	default:
		return 1
	}
}

// PowerOfTwo rounds down to a power of two, within the extreme factors.
func PowerOfTwo(value float64) float64 {
	_, exponent := math.Frexp(max(1/extremeFactor, min(value, extremeFactor)))
	return math.Ldexp(1, exponent-1)
}

// probe measures a function's reach: the slope that its curvature builds up over a unit distance.
// A slope can be tiny by accident, as at a minimiser, so a function is enlarged only if its reach is
// tiny too. One evaluation, made when it is first needed, serves all rows.
type probe struct {
	model    *Model
	from, to *Point
	// placed and rows say that to.X and to.C are filled.
	placed, rows bool
	err          error
}

func (p *probe) place() {
	p.model.displace(p.to.X, p.from.X)
	p.placed = true
}

// displace moves every variable a little, within its bounds and in the user's units. to may be from.
func (m *Model) displace(to, from []float64) {
	for j, x := range from {
		distance := probeDistance * (1 + float64(j*7%16)/16) * max(math.Abs(x/m.Scale.Variable[j]-m.Centre[j]), 1) * m.Scale.Variable[j]
		if x > 0 && x < m.Scale.Variable[j] { // a small positive value may have to stay small
			distance = max(probeDistance*x, min(x, distance))
		}
		if x+distance > m.Box.Upper[j] {
			distance = max(-distance, (m.Box.Lower[j]-x)/2)
		}
		to[j] = x + distance
	}
}

func (p *probe) objectiveReach() float64 {
	if p.err != nil && !errors.Is(p.err, ErrUndefined) {
		return math.Inf(1)
	}
	if !p.placed {
		p.place()
	}
	value, err := p.model.objective(p.to.X)
	if p.err == nil {
		p.err = err
	}
	if err != nil {
		return math.Inf(1)
	}
	return p.reach(value-p.from.F, p.from.G, nil)
}

func (p *probe) rowReach(i int) float64 {
	if !p.rows {
		p.place()
		p.rows, p.err = true, p.model.constraints(p.to.C, p.to.X)
	}
	if p.err != nil {
		return math.Inf(1)
	}
	layout := p.model.JacobianLayout
	return p.reach(p.to.C[i]-p.from.C[i], p.from.J[layout.Start[i]:layout.Start[i+1]], layout.Line(i))
}

// reach takes a function's change and its gradient, whose entries belong to the listed variables or to all.
func (p *probe) reach(change float64, gradient []float64, variables []int32) float64 {
	squares := 0.0
	for j, slope := range gradient {
		if variables != nil {
			j = int(variables[j])
		}
		distance, scale := p.to.X[j]-p.from.X[j], p.model.Scale.Variable[j]
		change -= slope * distance
		squares += distance * distance / (scale * scale)
	}
	if change == 0 || squares == 0 {
		return 0
	}
	if reach := 2 * math.Abs(change) / squares; vec.Finite(reach) {
		return reach
	}
	return math.Inf(1)
}
