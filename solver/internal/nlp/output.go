package nlp

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/arena"
	"malm/solver/internal/vec"
)

// Many models compute their results in rows: t = a + b, a = g(x) and so on, where t is the cost or is only reported.
// Such rows restrict nothing, yet their curvature cuts the steps short. And a step that trades them against f sends t far
// below the cost, which with y = 0 seems to have no curvature. So their variables get the units of what they stand for
// and follow x, as slacks do, and the rows begin with their true multipliers.

// output is a variable without curvature, which one hard row defines. Elsewhere it occurs only in f, and in the rows of
// earlier outputs. slot is its entry in J.
type output struct{ column, row, slot int32 }

// outputs lists them. moves is 0 for any other variable.
type outputs struct {
	list  []output
	moves []float64
}

// startOutputs moves the outputs to where their rows hold, and enlarges their units. A variable with bounds may be a
// slack instead, so those count only if f has a single slope, and all of them land inside. It overwrites spare.
func (p *Problem) startOutputs(at, spare *Point, unit []float64) error {
	slope := vec.MaxAbs(at.G)
	if p.outputs = (outputs{}); slope == 0 || p.M == 0 || !p.showsLinearVariables() {
		return nil
	}
	if p.findOutputs(at, floats.Norm(at.G, 1) == slope); p.outputs.list == nil {
		return nil
	}
	p.outputs.moves = make([]float64, p.N)
	violation := func(row int) float64 { return p.Excess(at.C[row], row) }
	if !p.planOutputs(at, at, violation) {
		clear(p.outputs.moves)
		p.findOutputs(at, false)
		p.planOutputs(at, at, violation)
	}
	p.enlargeUnits(unit, at)
	if copy(spare.X, at.X); !p.moveOutputs(at) {
		return nil
	}
	if err := p.Evaluate(at); !errors.Is(err, ErrUndefined) {
		return err
	}
	copy(at.X, spare.X) // the pattern has left out some curvature
	p.outputs = outputs{}
	return p.Evaluate(at)
}

// showsLinearVariables reports whether there is the pattern of a whole Hessian, with room for any, and exact slopes.
func (p *Problem) showsLinearVariables() bool {
	given := p.Given
	if p.Hessian == nil || given.HessianPattern == nil || given.NoHessian != nil || given.NoObjectiveHessian || p.Estimates() {
		return false
	}
	for j := range p.N {
		if _, curved := p.HessianLayout.Diagonal(j); !curved {
			return true
		}
	}
	return false
}

// findOutputs peels the rows off one by one, from the last results downwards.
func (p *Problem) findOutputs(at *Point, bounded bool) {
	// uses counts a variable's entries in the rows that are left, and slots sums their places: for the last, its own.
	type column struct{ uses, slots int32 }
	const curved = math.MinInt32
	columns, jacobian := arena.Scratch[column](arena.New(p.Idle, 0), p.N), p.JacobianLayout
	for j := range p.N {
		for _, other := range p.HessianLayout.Line(j) {
			columns[j].uses, columns[other].uses = curved, curved
		}
	}
	for k, j := range jacobian.Index {
		columns[j] = column{columns[j].uses + 1, columns[j].slots + int32(k)}
	}
	var list []output
	peel := func(j int32) {
		slot, free := columns[j].slots, !vec.Finite(p.Lower[j]) && !vec.Finite(p.Upper[j])
		if columns[j].uses != 1 || at.J[slot] == 0 || !free && !bounded {
			return
		}
		after, _ := slices.BinarySearch(jacobian.Start, slot+1)
		if row := after - 1; p.IsHard(row) && (free || !p.HasSlack(row)) {
			list = append(list, output{j, int32(row), slot})
			for k := jacobian.Start[row]; k < jacobian.Start[after]; k++ {
				other := &columns[jacobian.Index[k]]
				*other = column{other.uses - 1, other.slots - k}
			}
		}
	}
	for j := range int32(p.N) {
		peel(j)
	}
	for k := 0; k < len(list); k++ {
		for _, j := range jacobian.Line(int(list[k].row)) {
			peel(j)
		}
	}
	p.outputs.list = list
}

// enlargeUnits gives each output the largest change that a unit of any variable in its row causes.
func (p *Problem) enlargeUnits(unit []float64, at *Point) {
	for _, o := range slices.Backward(p.outputs.list) {
		values, columns := p.Row(at, int(o.row))
		slope := 0.0
		for k, j := range columns {
			slope = max(slope, math.Abs(values[k])*unit[j])
		}
		if p.Given.XScale == nil || p.Given.XScale[o.column] == 0 {
			unit[o.column] = PowerOfTwo(slope / math.Abs(at.J[o.slot]))
		}
	}
}

// PriceOutputs gives their rows the multipliers that they have wherever their bounds are inactive. prices has room for n values.
func (p *Problem) PriceOutputs(at *Point, prices []float64) {
	copy(prices, at.G)
	for _, o := range p.outputs.list {
		at.Y[o.row] = prices[o.column] / at.J[o.slot]
		values, columns := p.Row(at, int(o.row))
		for k, j := range columns {
			prices[j] -= at.Y[o.row] * values[k]
		}
	}
}

// planOutputs fills the moves that take a given excess off each row, with the slopes of a point nearby. It leaves out
// those that would use most of the room to a bound, and reports whether there were none.
func (p *Problem) planOutputs(at, near *Point, excess func(row int) float64) (whole bool) {
	const share, rounding = 0.99, 10 * vec.Epsilon
	whole = true
	for _, o := range slices.Backward(p.outputs.list) {
		row, column := int(o.row), int(o.column)
		miss := excess(row) + p.RowProduct(near, row, p.outputs.moves)
		if math.Abs(miss) <= rounding*p.RowTerms(near, row) {
			continue
		}
		if move := -miss / near.J[o.slot]; math.Abs(move) < share*p.Room(column, at.X[column], -move) {
			p.outputs.moves[column] = move
		} else {
			whole = false
		}
	}
	return whole
}

// moveOutputs makes the moves, and reports whether there were any.
func (p *Problem) moveOutputs(at *Point) (moved bool) {
	for _, o := range p.outputs.list {
		move := &p.outputs.moves[o.column]
		at.X[o.column], *move, moved = at.X[o.column]+*move, 0, moved || *move != 0
	}
	return moved
}

// TrialValues is Values for the end of a step. Its outputs first take up what curvature has added to their rows.
func (p *Problem) TrialValues(trial, from *Point) error {
	if err := p.RowValues(trial); err != nil {
		return err
	}
	p.planOutputs(trial, from, func(row int) float64 {
		added := trial.C[row] - from.C[row]
		values, columns := p.Row(from, row)
		for k, j := range columns {
			added -= values[k] * (trial.X[j] - from.X[j])
		}
		return added
	})
	if p.moveOutputs(trial) {
		return p.Values(trial)
	}
	return p.ObjectiveValue(trial)
}
