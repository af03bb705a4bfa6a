// Package tangent describes a fit to first order at one point: which rows are residuals, and which limits are active.
package tangent

import (
	"math"
	"slices"

	"malm/solver/internal/loss"
	"malm/solver/internal/nlp"
	"malm/solver/internal/spread"
	"malm/solver/internal/vec"
)

// nearLimit is the largest relative distance at which a multiplier makes a limit active. A barrier keeps the solution
// at μ/multiplier from it.
const nearLimit = 1e-4

// Fit is a fit's rows, their derivatives and their roles at one point.
type Fit struct {
	*nlp.Tangent
	// ActiveBounds and ActiveRows are those of solver.Linearisation.
	ActiveBounds, ActiveRows []int8
	FreeColumns              []int
	ChiSquare                float64
	// LossSlopes and LossCurvatures are those of solver.Linearisation.
	LossSlopes, LossCurvatures []float64

	// weights is √(LossCurvatures/ω), or 1 for a hard row.
	weights                []float64
	residualRows, heldRows []int
}

// At evaluates a fit at x, with the multipliers y and z, which may be nil. So may its loss.
func At(p *nlp.Definition, robust *loss.Rows, x, y, z []float64, interrupt func() error) (*Fit, error) {
	rows, err := p.TangentAt(x, interrupt)
	if err != nil {
		return nil, err
	}
	if robust != nil {
		if err := robust.Set(rows.Values); err != nil {
			return nil, err
		}
	}
	t := &Fit{Tangent: rows, ActiveBounds: make([]int8, p.N), ActiveRows: make([]int8, p.M)}
	t.findActiveLimits(p, x, y, z, t.findResiduals(p, robust))
	return t, nil
}

// FreeRows returns the weighted residuals and the active hard rows, in the free columns.
func (t *Fit) FreeRows() (residuals, equations spread.Rows) {
	return t.rows(t.residualRows, t.FreeColumns), t.rows(t.heldRows, t.FreeColumns)
}

// ListedSlopes returns the Jacobian in the order of the user's pattern.
func (t *Fit) ListedSlopes() []float64 {
	if t.Layout.Slot == nil {
		return t.Slopes
	}
	listed, placed := make([]float64, t.Layout.Count), make([]bool, len(t.Slopes))
	for k, slot := range t.Layout.Slot {
		if !placed[slot] {
			listed[k], placed[slot] = t.Slopes[slot], true
		}
	}
	return listed
}

// findResiduals sorts out the rows with ω > 0, and returns the hard rows.
func (t *Fit) findResiduals(p *nlp.Definition, robust *loss.Rows) (hard []int) {
	t.LossSlopes, t.LossCurvatures = slices.Repeat([]float64{1}, p.M), slices.Repeat([]float64{1}, p.M)
	t.weights = make([]float64, p.M)
	for i, value := range t.Values {
		if t.weights[i] = 1; p.Omega[i] == 0 {
			hard = append(hard, i)
			continue
		}
		low, high := p.RowLimits(i)
		switch {
		case low == high || value < low:
			t.ActiveRows[i] = -1
		case value > high:
			t.ActiveRows[i] = 1
		default:
			continue
		}
		t.weights[i] = 1 / math.Sqrt(p.Omega[i])
		residual := (value - max(low, min(value, high))) * t.weights[i]
		square := residual * residual
		if robust != nil {
			square, t.LossSlopes[i], t.LossCurvatures[i] = robust.Weigh(i)
			t.weights[i] *= math.Sqrt(t.LossCurvatures[i])
		}
		t.ChiSquare += square
		t.residualRows = append(t.residualRows, i)
	}
	return hard
}

func (t *Fit) findActiveLimits(p *nlp.Definition, x, y, z []float64, hard []int) {
	var movable []int
	for j := range p.N {
		if low, high := p.Bounds(j); low < high {
			movable = append(movable, j)
		} else {
			t.ActiveBounds[j] = -1
		}
	}
	stiffness, _ := t.rows(t.residualRows, movable).ColumnLengths()
	for k, j := range movable {
		low, high := p.Bounds(j)
		t.ActiveBounds[j] = activeSide(x[j], low, high, entryOrZero(z, j)/stiffness[k]/stiffness[k])
		if t.ActiveBounds[j] == 0 {
			t.FreeColumns = append(t.FreeColumns, j)
		}
	}
	for k, reach := range t.rows(hard, movable).RowLengths(stiffness) {
		i := hard[k]
		low, high := p.RowLimits(i)
		if t.ActiveRows[i] = activeSide(t.Values[i], low, high, entryOrZero(y, i)*reach*reach); t.ActiveRows[i] != 0 {
			t.heldRows = append(t.heldRows, i)
		}
	}
}

// activeSide says which limit holds a value. pull is how far the value would fall if its multiplier let go, which
// compares with the gap in any units.
func activeSide(value, low, high, pull float64) int8 {
	holds := func(limit, gap, pull float64) bool {
		size := math.Abs(limit)
		return vec.Finite(limit) && (gap <= 4*vec.Epsilon*size || gap <= pull && gap <= nearLimit*max(1, size))
	}
	switch {
	case low == high || holds(low, value-low, pull):
		return -1
	case holds(high, high-value, -pull):
		return 1
	}
	return 0
}

func entryOrZero(values []float64, k int) float64 {
	if values == nil {
		return 0
	}
	return values[k]
}

// rows returns a part of the weighted Jacobian.
func (t *Fit) rows(rows, columns []int) spread.Rows {
	place := slices.Repeat([]int{-1}, len(t.ActiveBounds))
	for k, j := range columns {
		place[j] = k
	}
	return spread.Rows{Count: len(rows), Columns: len(columns), Entries: func(row int, visit func(int, float64, float64)) {
		i := rows[row]
		for k := t.Layout.Start[i]; k < t.Layout.Start[i+1]; k++ {
			if column := place[t.Layout.Index[k]]; column >= 0 {
				visit(column, t.weights[i]*t.Slopes[k], t.weights[i]*t.Errors[k])
			}
		}
	}}
}
