package solver

import (
	"malm/solver/internal/driver"
	"malm/solver/internal/nlp"
)

// Problem is
//
//	minimise f(x) + Σᵢ dist(cᵢ(x), [CLowerᵢ, CUpperᵢ])² / (2 Omegaᵢ)  with  XLower ≤ x ≤ XUpper.
//
// A row with Omegaᵢ = 0 is a hard constraint. The zero value of every field is its default.
//
// The functions fill their first argument, keep none of their arguments and change no other.
// They are called only within the bounds, and only on the goroutine that called Solve.
// Returning ErrUndefined, NaN or an infinity shortens the step; any other error ends the solve.
type Problem struct {
	// N and M are the numbers of unknowns and of rows.
	N, M int

	// Objective returns f(x). Nil means f = 0.
	Objective func(x []float64) (float64, error)
	// Gradient fills ∇f(x). Nil means differences.
	Gradient func(gradient, x []float64) error
	// Constraints fills c(x). It is needed when M > 0.
	Constraints func(c, x []float64) error
	// Jacobian fills the entries of JacobianPattern. Nil means differences.
	Jacobian func(values, x []float64) error
	// Hessian fills the entries of HessianPattern in σ∇²f + Σ weightsᵢ∇²cᵢ. Nil means an estimate.
	Hessian func(values, x []float64, sigma float64, weights []float64) error

	// Omega holds one value ≥ 0 for each row. Nil means 0.
	Omega []float64
	// XLower and XUpper are the bounds. Nil, or a value at or beyond ±NoLimit, means no limit.
	XLower, XUpper []float64
	// CLower and CUpper are the rows' limits. With neither, the rows equal 0;
	// with only one, the other side has no limit.
	CLower, CUpper []float64

	// JacobianPattern places the Jacobian's values. Nil means dense, by rows.
	JacobianPattern *Pattern
	// HessianPattern places the Hessian's values in one triangle. Nil means the dense lower triangle, by rows.
	HessianPattern *Pattern

	// RowGaps says for each row what Jacobian and Hessian leave out. Nil means nothing.
	RowGaps []Gap
	// ObjectiveGaps is NoHessian when Hessian leaves out f.
	ObjectiveGaps Gap

	// XScale, RowScale and ObjectiveScale are the sizes of a typical change of each unknown, of each row and of f.
	// They replace the solver's own estimates, except where they are nil or 0.
	XScale, RowScale []float64
	ObjectiveScale   float64

	// VariableNames and RowNames are what messages call the unknowns and the rows. Where one is missing or empty, they use the index.
	VariableNames, RowNames []string

	// Loss is a robust loss of the caller's own, which takes the place of Options.Loss.
	Loss Loss

	// AbsoluteStep and RelativeStep·|x| are each unknown's step in differences. The longer one counts, and only
	// measured noise lengthens it. Nil or 0 leaves a step to the solver.
	AbsoluteStep, RelativeStep []float64

	// BatchObjective and BatchConstraints, if set, take the points of a difference together, so that they can be
	// evaluated in parallel. points holds N values for each point, and values gets 1 or M for each: those that Objective
	// or Constraints would give, or NaN where there are none. Only the rows that need differences have to be filled.
	BatchObjective, BatchConstraints func(values, points []float64) error
}

// Pattern lists the positions of a sparse matrix's values. Indices start at 0 and repeats are summed.
// A pattern without entries is a matrix of zeros.
type Pattern struct {
	Rows, Columns []int32
}

// Gap is a set of derivatives that a problem's functions leave to be estimated.
type Gap uint8

const (
	// NoJacobian means that the row's values from Jacobian are ignored.
	NoJacobian Gap = 1 << iota
	// NoHessian means that Hessian does not cover the function, and is given a weight of 0 for it.
	NoHessian
	// Linear promises that the row has no curvature. None is estimated, and if all hard rows are linear and
	// cannot be met, the solve says so without trying other starts.
	Linear
)

// NoLimit is the magnitude from which a limit counts as absent.
const NoLimit = 1e19

// ErrUndefined is what a problem's function returns at a point where it has no value.
var ErrUndefined = nlp.ErrUndefined

// Start is where a solve begins. Only X is needed; the rest makes it a warm start.
type Start struct {
	X []float64
	// Multipliers and BoundMultipliers are y and z from an earlier Result. Either may be nil.
	Multipliers, BoundMultipliers []float64
	// OmegaTilde and Barrier are the method's parameters from that Result. 0 leaves them to the solver.
	OmegaTilde, Barrier float64
}

func (s *Start) isWarm() bool { return (*driver.Start)(s).IsWarm() }

// usualSteps is the room that a History starts with.
func (s *Start) usualSteps() int {
	if s.isWarm() {
		return 3
	}
	return 24
}

func (p *Problem) definition() *nlp.Definition {
	definition := new(nlp.Definition)
	p.define(definition)
	return definition
}

func (p *Problem) define(definition *nlp.Definition) {
	*definition = nlp.Definition{N: p.N, M: p.M,
		Functions: nlp.Functions{Objective: p.Objective, Gradient: p.Gradient, Constraints: p.Constraints, Jacobian: p.Jacobian, Hessian: p.Hessian,
			BatchObjective: p.BatchObjective, BatchConstraints: p.BatchConstraints},
		AbsoluteStep: p.AbsoluteStep, RelativeStep: p.RelativeStep,
		Omega: p.Omega, XLower: p.XLower, XUpper: p.XUpper, CLower: p.CLower, CUpper: p.CUpper,
		JacobianPattern: (*nlp.Pattern)(p.JacobianPattern), HessianPattern: (*nlp.Pattern)(p.HessianPattern),
		NoJacobian: p.rowsWith(NoJacobian), NoHessian: p.rowsWith(NoHessian), Linear: p.rowsWith(Linear),
		NoObjectiveHessian: p.ObjectiveGaps != 0, XScale: p.XScale, RowScale: p.RowScale, ObjectiveScale: p.ObjectiveScale}
}

// rowsWith returns nil if no row has the flag.
func (p *Problem) rowsWith(flag Gap) (marks []bool) {
	for i, gap := range p.RowGaps {
		if gap&flag != 0 {
			if marks == nil {
				marks = make([]bool, p.M)
			}
			marks[i] = true
		}
	}
	return marks
}
