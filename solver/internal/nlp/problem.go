// Package nlp is the problem as the method sees it: points, limits and units. It is the only caller of the user's
// functions. It counts the calls, checks the values, fills in missing first derivatives, and converts units.
//
// The unknowns are v = (x, s), where s holds each row's slack, or its limit if it is an equality. y are the rows'
// multipliers, and z those of the limits on v. Everything is in the method's units unless it says "user".
package nlp

import (
	"math"

	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// NoLimit is the magnitude from which a limit counts as absent.
const NoLimit = 1e19

// Definition is the user's problem, with the meanings of solver.Problem.
type Definition struct {
	Functions
	N, M                                  int
	Omega, XLower, XUpper, CLower, CUpper []float64
	// NoJacobian, NoHessian and Linear mark rows, and are nil when they mark none.
	NoJacobian, NoHessian, Linear   []bool
	NoObjectiveHessian              bool
	JacobianPattern, HessianPattern *Pattern
	XScale, RowScale                []float64
	ObjectiveScale                  float64
	AbsoluteStep, RelativeStep      []float64
}

// Pattern has the fields of solver.Pattern.
type Pattern struct{ Rows, Columns []int32 }

// JacobianLayout compresses the Jacobian's pattern.
func (d *Definition) JacobianLayout() sparse.Layout {
	if d.JacobianPattern == nil {
		return sparse.Dense(d.M, d.N)
	}
	return sparse.Compress(d.M, d.JacobianPattern.Rows, d.JacobianPattern.Columns, false)
}

// LimitAt returns limit k, or an infinity with the given sign where there is none.
func LimitAt(limits []float64, k, sign int) float64 {
	if limits == nil || float64(sign)*limits[k] >= NoLimit {
		return math.Inf(sign)
	}
	return limits[k]
}

// Marked reads one of a Definition's marks.
func Marked(marks []bool, row int) bool { return marks != nil && marks[row] }

// Bounds returns the interval of a variable.
func (d *Definition) Bounds(j int) (low, high float64) {
	return LimitAt(d.XLower, j, -1), LimitAt(d.XUpper, j, 1)
}

// RowLimits returns the interval of a row.
func (d *Definition) RowLimits(i int) (low, high float64) {
	if d.CLower == nil && d.CUpper == nil {
		return 0, 0
	}
	return LimitAt(d.CLower, i, -1), LimitAt(d.CUpper, i, 1)
}

// CountLimits counts the finite sides of the intervals that are not a single point.
func (d *Definition) CountLimits() int {
	return countSides(d.XLower, d.XUpper) + countSides(d.CLower, d.CUpper)
}

func countSides(lower, upper []float64) (count int) {
	for k, low := range lower {
		if low > -NoLimit && (upper == nil || low != upper[k]) {
			count++
		}
	}
	for k, high := range upper {
		if high < NoLimit && (lower == nil || high != lower[k]) {
			count++
		}
	}
	return count
}

// readSide is LimitAt for all of one side.
func readSide(out, limits []float64, sign int) {
	none, outward := math.Inf(sign), float64(sign)
	if limits == nil {
		vec.Fill(out, none)
	}
	for k, limit := range limits {
		if out[k] = limit; outward*limit >= NoLimit {
			out[k] = none
		}
	}
}

// Problem is a Definition in the method's units.
type Problem struct {
	Model
	Given *Definition
	// Lower and Upper limit v, and Origin is the x at which an attempt begins.
	Lower, Upper, Omega, Origin []float64
	Limits                      []Limit
	SoftRows, HardRows          int
	// Doubtful says that the user's units seem far from the problem's own. Equilibrated adds that they are no guide
	// to what is small: a clearly better fit has replaced them, or the first attempt has failed in them.
	Doubtful, Equilibrated bool
	// FirstValue is f at Origin.
	FirstValue float64
	// Warm says that Origin is thought to be near a solution.
	Warm bool

	outputs outputs
}

// Limit is one finite side of an interval on v. Its gap is Sign·(v[Index] − Value).
type Limit struct {
	Sign, Value float64
	Index       int32
	// Damping is the slope of a term μ·Damping·gap, which keeps the barrier from driving v off to infinity.
	Damping float32
}

const oneSidedDamping = 1e-5

// Reserve takes the problem's vectors from the pool.
func (p *Problem) Reserve(pool *vec.Pool) {
	p.Model.Reserve(pool)
	pool.Take(p.N, &p.Box.Lower, &p.Box.Upper, &p.Origin)
	p.Box.Scale, p.Box.AbsoluteStep, p.Box.RelativeStep = p.Given.XScale, p.Given.AbsoluteStep, p.Given.RelativeStep
	pool.Take(p.M, &p.Omega)
	pool.Take(p.N+p.M, &p.Lower, &p.Upper)
}

// IsHard reports whether a row has ω = 0.
func (p *Problem) IsHard(row int) bool { return p.Omega[row] == 0 }

// HasSlack reports whether a row is an inequality.
func (p *Problem) HasSlack(row int) bool { return p.Lower[p.N+row] != p.Upper[p.N+row] }

// HardRowsAreLinear reports whether the user has said so. Their violation is then convex.
func (p *Problem) HardRowsAreLinear() bool {
	for i := range p.M {
		if p.IsHard(i) && !Marked(p.Given.Linear, i) {
			return false
		}
	}
	return true
}

// Excess is how far a value lies beyond the limits of a row.
func (p *Problem) Excess(value float64, row int) float64 {
	return vec.Excess(value, p.Lower[p.N+row], p.Upper[p.N+row])
}

// Room is the distance from value to the limit of v[index] that a multiplier of this sign belongs to.
func (p *Problem) Room(index int, value, multiplier float64) float64 {
	return Room(value, p.Lower[index], p.Upper[index], multiplier)
}

// Room is the same within any interval.
func Room(value, low, high, multiplier float64) float64 {
	if multiplier > 0 {
		return vec.Max(0, value-low)
	}
	return vec.Max(0, high-value)
}

// GapAt measures a gap. Below the rounding error of v it takes the given prediction instead, so that
// a gap can be far smaller than the limit's last digit.
func (l *Limit) GapAt(v []float64, predicted float64) float64 {
	resolution := 16*vec.Epsilon*math.Abs(l.Value) + 0x1p-500
	if gap := l.Sign * (v[l.Index] - l.Value); gap > resolution {
		return gap
	}
	return vec.Clamp(predicted, 0x1p-500, resolution)
}

// LongestStep returns the largest α ≤ 1 for which α·dv uses no more than the given share of any gap.
func (p *Problem) LongestStep(at *Point, dv []float64, share float64) float64 {
	alpha := 1.0
	for k, l := range p.Limits {
		if room, use := share*at.Gap[k], -l.Sign*dv[l.Index]; alpha*use > room {
			alpha = room / use
		}
	}
	return alpha
}
