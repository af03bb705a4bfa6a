package nlp

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/arena"
	"malm/solver/internal/vec"
)

// Many models minimise a variable t, and state their cost in rows: t = a + b, a = g(x) and so on. A step that trades
// such a row against f sends t far below the cost, and with y = 0 it sees no curvature of g. So these rows are treated
// as the objective that they are. Their variables get the units of the cost and follow x, as slacks do, and the rows
// begin with their true multipliers.

// cost is a variable without curvature, which one hard row defines. Elsewhere it occurs only in f, and in the rows of
// earlier costs. slot is its entry in J.
type cost struct{ column, row, slot int32 }

// costs lists them. moves is 0 for any other variable.
type costs struct {
	list  []cost
	moves []float64
}

// startCosts moves the cost variables to where their rows hold, and enlarges their units. One with bounds may be a
// slack instead, and so they count only if f has a single slope, and all of them land inside. It overwrites spare.
func (p *Problem) startCosts(at, spare *Point, unit []float64) error {
	// Only the pattern of a whole Hessian shows that a variable is linear.
	given := p.Given
	if p.costs = (costs{}); p.M == 0 || p.Hessian == nil || given.HessianPattern == nil || given.NoHessian != nil || given.NoObjectiveHessian || p.Estimates() {
		return nil
	}
	if p.findCosts(at, spare.G, floats.Norm(at.G, 1) == vec.MaxAbs(at.G)); p.costs.list == nil {
		return nil
	}
	p.costs.moves = make([]float64, p.N)
	violation := func(row int) float64 { return p.Excess(at.C[row], row) }
	if !p.planCosts(at, at, violation) {
		clear(p.costs.moves)
		p.findCosts(at, spare.G, false)
		p.planCosts(at, at, violation)
	}
	for _, c := range slices.Backward(p.costs.list) {
		values, columns := p.Row(at, int(c.row))
		slope := 0.0
		for k, j := range columns {
			slope = max(slope, math.Abs(values[k])*unit[j])
		}
		if given.XScale == nil || given.XScale[c.column] == 0 {
			unit[c.column] = PowerOfTwo(slope / math.Abs(at.J[c.slot]))
		}
	}
	if copy(spare.X, at.X); !p.moveCosts(at) {
		return nil
	}
	if err := p.Evaluate(at); !errors.Is(err, ErrUndefined) {
		return err
	}
	copy(at.X, spare.X) // the pattern has left out some curvature
	p.costs = costs{}
	return p.Evaluate(at)
}

// findCosts peels the rows off one by one, from f downwards. prices has room for n values.
func (p *Problem) findCosts(at *Point, prices []float64, bounded bool) {
	// uses counts a variable's entries in the rows that are left, and slots sums their places: for the last, its own.
	type column struct{ uses, slots int32 }
	const curved = math.MinInt32 / 2
	columns, jacobian := arena.Scratch[column](arena.New(p.Idle, 0), p.N), p.JacobianLayout
	for j := range p.N {
		for _, other := range p.HessianLayout.Line(j) {
			columns[j].uses, columns[other].uses = curved, curved
		}
	}
	for k, j := range jacobian.Index {
		columns[j] = column{columns[j].uses + 1, columns[j].slots + int32(k)}
	}
	p.costs.list = nil
	peel := func(j int32) {
		slot, free := columns[j].slots, !vec.Finite(p.Lower[j]) && !vec.Finite(p.Upper[j])
		if columns[j].uses != 1 || prices[j] == 0 || at.J[slot] == 0 {
			return
		}
		after, _ := slices.BinarySearch(jacobian.Start, slot+1)
		if row := after - 1; p.IsHard(row) && (free || bounded && !p.HasSlack(row)) {
			p.costs.list = append(p.costs.list, cost{j, int32(row), slot})
			p.chargeRow(at, prices, p.costs.list[len(p.costs.list)-1])
			for k := jacobian.Start[row]; k < jacobian.Start[after]; k++ {
				other := &columns[jacobian.Index[k]]
				*other = column{other.uses - 1, other.slots - k}
			}
		}
	}
	copy(prices, at.G)
	for j := range int32(p.N) {
		peel(j)
	}
	for k := 0; k < len(p.costs.list); k++ {
		for _, j := range jacobian.Line(int(p.costs.list[k].row)) {
			peel(j)
		}
	}
}

// chargeRow passes the price of a cost on to the variables of its row, and returns the row's multiplier.
func (p *Problem) chargeRow(at *Point, prices []float64, c cost) (y float64) {
	y = prices[c.column] / at.J[c.slot]
	values, columns := p.Row(at, int(c.row))
	for k, j := range columns {
		prices[j] -= y * values[k]
	}
	return y
}

// PriceCosts gives their rows the multipliers that they have wherever their bounds are inactive. work has room for n values.
func (p *Problem) PriceCosts(at *Point, work []float64) {
	copy(work, at.G)
	for _, c := range p.costs.list {
		at.Y[c.row] = p.chargeRow(at, work, c)
	}
}

// planCosts fills the moves that take a given excess off each row, with the slopes of a point nearby. It leaves out
// those that would use most of the room to a bound, and reports whether there were none.
func (p *Problem) planCosts(at, near *Point, excess func(row int) float64) (whole bool) {
	const share, rounding = 0.99, 10 * vec.Epsilon
	whole = true
	for _, c := range slices.Backward(p.costs.list) {
		row, column := int(c.row), int(c.column)
		miss := excess(row) + p.RowProduct(near, row, p.costs.moves)
		if math.Abs(miss) <= rounding*p.RowTerms(near, row) {
			continue
		}
		if move := -miss / near.J[c.slot]; math.Abs(move) < share*p.Room(column, at.X[column], -move) {
			p.costs.moves[column] = move
		} else {
			whole = false
		}
	}
	return whole
}

// moveCosts makes the moves, and reports whether there were any.
func (p *Problem) moveCosts(at *Point) (moved bool) {
	for _, c := range p.costs.list {
		move := &p.costs.moves[c.column]
		at.X[c.column], *move, moved = at.X[c.column]+*move, 0, moved || *move != 0
	}
	return moved
}

// TrialValues is Values for the end of a step. Its cost variables first take up what curvature has added to their rows.
func (p *Problem) TrialValues(trial, from *Point) error {
	if err := p.RowValues(trial); err != nil {
		return err
	}
	p.planCosts(trial, from, func(row int) float64 {
		added := trial.C[row] - from.C[row]
		values, columns := p.Row(from, row)
		for k, j := range columns {
			added -= values[k] * (trial.X[j] - from.X[j])
		}
		return added
	})
	if p.moveCosts(trial) {
		return p.Values(trial)
	}
	return p.ObjectiveValue(trial)
}
