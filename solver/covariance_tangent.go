package solver

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"malm/solver/internal/deriv"
	"malm/solver/internal/sparse"
	"malm/solver/internal/spread"
)

// nearLimit is the largest relative distance at which a multiplier makes a limit active. A barrier keeps the solution
// at μ/multiplier from it.
const nearLimit = 1e-4

// Linearisation describes a fit to first order at one point. Its slices belong to the caller.
type Linearisation struct {
	// Jacobian follows the problem's pattern; a repeated position has the sum in its first place.
	// Missing rows come from central differences, and are 0 for a fixed variable.
	Jacobian []float64
	// ActiveBounds and ActiveRows are −1 at a lower limit, 1 at an upper one and 0 otherwise. Equal limits count as
	// lower. A row with ω > 0 is active when it is a residual: its limits are equal, or it lies beyond one.
	ActiveBounds, ActiveRows []int8
}

// Linearise returns the part of a Covariance that has no limit on its size.
func (s *Solver) Linearise(ctx context.Context, problem *Problem, at Start) (*Linearisation, error) {
	if err := validateFit(problem, &at, &s.Options); err != nil {
		return nil, err
	}
	if err := admitFit(problem, &s.Options, false); err != nil {
		return nil, err
	}
	t, err := s.tangentAt(ctx, problem, at)
	if err != nil {
		return nil, err
	}
	return &t.Linearisation, nil
}

func validateFit(p *Problem, at *Start, options *Options) error {
	if err := validate(p, at, options); err != nil {
		return err
	}
	if p.Objective != nil {
		return invalid("a covariance needs a fit, which has no objective; give the residuals as rows with omega > 0")
	}
	if !slices.ContainsFunc(p.Omega, func(omega float64) bool { return omega > 0 }) {
		return invalid("a covariance needs residuals, but no row has omega > 0")
	}
	for j, x := range at.X {
		if low, high := limitAt(p.XLower, j, -1), limitAt(p.XUpper, j, 1); x < low || x > high {
			return invalid("x[%d] is %v, outside its bounds [%v, %v]; give the fit's solution", j, x, low, high)
		}
	}
	return nil
}

// tangent is a fit's rows, their derivatives and their roles at one point.
type tangent struct {
	Linearisation
	ctx             context.Context
	poll            func() bool
	began, lastPoll time.Time
	maxTime         float64

	layout sparse.Layout
	// values is c(x). slopes and their errors follow the layout.
	values, slopes, errs []float64
	// weights is 1/√ω, or 1 for a hard row.
	weights                             []float64
	residualRows, heldRows, freeColumns []int
	chiSquare                           float64
}

func (s *Solver) tangentAt(ctx context.Context, p *Problem, at Start) (*tangent, error) {
	t := &tangent{ctx: ctx, poll: s.Poll, began: time.Now(), maxTime: s.Options.MaxTime, values: make([]float64, p.M)}
	if p.JacobianPattern == nil {
		t.layout = sparse.Dense(p.M, p.N)
	} else {
		t.layout = sparse.Compress(p.M, p.JacobianPattern.Rows, p.JacobianPattern.Columns, false)
	}
	t.slopes, t.errs = make([]float64, len(t.layout.Index)), make([]float64, len(t.layout.Index))
	if err := t.evaluate(p, slices.Clone(at.X)); errors.Is(err, ErrUndefined) {
		return nil, fmt.Errorf("%w: the rows or their derivatives have no value at x: %w", ErrInvalid, err)
	} else if err != nil {
		return nil, err
	}
	t.Jacobian = t.listedSlopes()
	t.ActiveBounds, t.ActiveRows = make([]int8, p.N), make([]int8, p.M)
	t.findActiveLimits(p, at, t.findResiduals(p))
	return t, nil
}

func (t *tangent) interruption() error {
	if t.poll != nil && time.Since(t.lastPoll) >= watchPeriod/2 {
		if t.lastPoll = time.Now(); !t.poll() {
			return ErrStopped
		}
	}
	if time.Since(t.began).Seconds() >= t.maxTime {
		return ErrOutOfTime
	}
	return t.ctx.Err()
}

func (t *tangent) evaluate(p *Problem, x []float64) error {
	rows := func(c, x []float64) error {
		if err := t.interruption(); err != nil {
			return err
		}
		if !allFinite(x) { // a difference has overflowed
			return ErrUndefined
		}
		return p.Constraints(c, x)
	}
	if err := rows(t.values, x); err != nil {
		return err
	}
	if i := slices.IndexFunc(t.values, func(value float64) bool { return !finite(value) }); i >= 0 {
		return fmt.Errorf("row %d is %v: %w", i, t.values[i], ErrUndefined)
	}
	given := make([]bool, p.M)
	for i := range given {
		given[i] = p.Jacobian != nil && (p.RowGaps == nil || p.RowGaps[i]&NoJacobian == 0)
	}
	if slices.Contains(given, true) {
		if err := t.readJacobian(p, x); err != nil {
			return err
		}
	}
	box := deriv.Box{Lower: make([]float64, p.N), Upper: make([]float64, p.N)}
	for j := range x {
		box.Lower[j], box.Upper[j] = limitAt(p.XLower, j, -1), limitAt(p.XUpper, j, 1)
	}
	if slices.Contains(given, false) {
		differences := deriv.NewJacobian(t.layout.Pattern, p.N, given, box, x)
		smooth := withoutCubicTerm(rows, slices.Clone(x), t.values)
		if err := differences.Estimate(t.slopes, t.errs, smooth, x, t.values, deriv.Central); err != nil {
			return err
		}
	}
	for k, slope := range t.slopes {
		// A fixed variable plays no part, and its slope may well be singular.
		if j := t.layout.Index[k]; !finite(slope) && box.Lower[j] < box.Upper[j] {
			return fmt.Errorf("column %d of the Jacobian holds %v: %w", j, slope, ErrUndefined)
		}
	}
	return nil
}

// withoutCubicTerm returns a function with f's value and slopes at the centre, and no third derivative there:
//
//	g(c + d) = f(c) + (8·(f(c + d/2) − f(c)) − (f(c + d) − f(c))) / 3.
//
// Differences of g are Richardson's extrapolation. They stay accurate when f varies on a far shorter length than
// the variable's size, as it does with the position of a narrow peak.
func withoutCubicTerm(f deriv.Function, centre, atCentre []float64) deriv.Function {
	middle, atMiddle := make([]float64, len(centre)), make([]float64, len(atCentre))
	return func(out, x []float64) error {
		for j, c := range centre {
			middle[j] = c + (x[j]-c)/2
		}
		if err := f(out, x); err != nil {
			return err
		}
		if err := f(atMiddle, middle); err != nil {
			return err
		}
		for i, value := range atCentre {
			out[i] = value + (8*(atMiddle[i]-value)-(out[i]-value))/3
		}
		return nil
	}
}

func (t *tangent) readJacobian(p *Problem, x []float64) error {
	if t.layout.Slot == nil {
		return p.Jacobian(t.slopes, x)
	}
	listed := make([]float64, t.layout.Count)
	err := p.Jacobian(listed, x)
	t.layout.Gather(t.slopes, listed)
	return err
}

func (t *tangent) listedSlopes() []float64 {
	if t.layout.Slot == nil {
		return t.slopes
	}
	listed, placed := make([]float64, t.layout.Count), make([]bool, len(t.slopes))
	for k, slot := range t.layout.Slot {
		if !placed[slot] {
			listed[k], placed[slot] = t.slopes[slot], true
		}
	}
	return listed
}

// findResiduals sorts out the rows with ω > 0, and returns the hard rows.
func (t *tangent) findResiduals(p *Problem) (hard []int) {
	t.weights = make([]float64, p.M)
	for i, value := range t.values {
		if t.weights[i] = 1; p.Omega[i] == 0 {
			hard = append(hard, i)
			continue
		}
		low, high := limitsOfRow(p, i)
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
		t.chiSquare += residual * residual
		t.residualRows = append(t.residualRows, i)
	}
	return hard
}

func (t *tangent) findActiveLimits(p *Problem, at Start, hard []int) {
	var movable []int
	for j := range p.N {
		if limitAt(p.XLower, j, -1) < limitAt(p.XUpper, j, 1) {
			movable = append(movable, j)
		} else {
			t.ActiveBounds[j] = -1
		}
	}
	stiffness, _ := t.rows(t.residualRows, movable).ColumnLengths()
	for k, j := range movable {
		t.ActiveBounds[j] = activeSide(at.X[j], limitAt(p.XLower, j, -1), limitAt(p.XUpper, j, 1),
			entryOrZero(at.BoundMultipliers, j)/stiffness[k]/stiffness[k])
		if t.ActiveBounds[j] == 0 {
			t.freeColumns = append(t.freeColumns, j)
		}
	}
	for k, reach := range t.rows(hard, movable).RowLengths(stiffness) {
		i := hard[k]
		low, high := limitsOfRow(p, i)
		if t.ActiveRows[i] = activeSide(t.values[i], low, high, entryOrZero(at.Multipliers, i)*reach*reach); t.ActiveRows[i] != 0 {
			t.heldRows = append(t.heldRows, i)
		}
	}
}

// activeSide says which limit holds a value. pull is how far the value would fall if its multiplier let go, which
// compares with the gap in any units.
func activeSide(value, low, high, pull float64) int8 {
	holds := func(limit, gap, pull float64) bool {
		size := math.Abs(limit)
		return finite(limit) && (gap <= 4*epsilon*size || gap <= pull && gap <= nearLimit*max(1, size))
	}
	switch {
	case low == high || holds(low, value-low, pull):
		return -1
	case holds(high, high-value, -pull):
		return 1
	}
	return 0
}

func limitsOfRow(p *Problem, i int) (low, high float64) {
	if p.CLower == nil && p.CUpper == nil {
		return 0, 0
	}
	return limitAt(p.CLower, i, -1), limitAt(p.CUpper, i, 1)
}

func entryOrZero(values []float64, k int) float64 {
	if values == nil {
		return 0
	}
	return values[k]
}

// rows returns a part of the weighted Jacobian.
func (t *tangent) rows(rows, columns []int) spread.Rows {
	place := slices.Repeat([]int{-1}, len(t.ActiveBounds))
	for k, j := range columns {
		place[j] = k
	}
	return spread.Rows{Count: len(rows), Columns: len(columns), Entries: func(row int, visit func(int, float64, float64)) {
		i := rows[row]
		for k := t.layout.Start[i]; k < t.layout.Start[i+1]; k++ {
			if column := place[t.layout.Index[k]]; column >= 0 {
				visit(column, t.weights[i]*t.slopes[k], t.weights[i]*t.errs[k])
			}
		}
	}}
}
