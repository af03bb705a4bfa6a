package solver

import (
	"math"
	"strconv"

	"malm/solver/internal/driver"
)

// Status says why a solve ended.
type Status int

const (
	// Converged means that the optimality conditions hold at X.
	Converged Status = 0
	// Infeasible means that X locally minimises the squared violation of the hard rows, and it is not 0.
	Infeasible Status = 1
	// Unbounded means that the objective falls without limit on feasible points.
	Unbounded Status = 2
	// IterationLimit means that MaxIter steps were taken.
	IterationLimit Status = 3
	// TimeLimit means that MaxTime has passed.
	TimeLimit Status = 4
	// Stalled means that no step makes progress, although X is not a solution.
	Stalled Status = 5
	// EvaluationError means that a function has no finite value at the start.
	EvaluationError Status = 6
	// Stopped means that the caller ended the solve.
	Stopped Status = 99
)

var statusNames = map[Status]string{
	Converged: "CONVERGED", Infeasible: "INFEASIBLE", Unbounded: "UNBOUNDED", IterationLimit: "ITERATION_LIMIT",
	TimeLimit: "TIME_LIMIT", Stalled: "STALLED", EvaluationError: "EVALUATION_ERROR", Stopped: "STOPPED",
}

func (s Status) String() string {
	if name, known := statusNames[s]; known {
		return name
	}
	return "Status(" + strconv.Itoa(int(s)) + ")"
}

// Result is the end of a solve, in the problem's own units. Signs follow ∇f − Jᵀy − z = 0.
// Its slices belong to the caller.
type Result struct {
	Status Status
	// Message says what happened, with the figures, and what to try.
	Message string

	X []float64
	// Objective is f(x), and Penalty is the sum over the rows with ω > 0.
	Objective, Penalty float64
	// Constraints is c(x), and Gradient is ∇f(x).
	Constraints, Gradient []float64
	// Multipliers is y and BoundMultipliers is z: ≥ 0 at a lower limit and ≤ 0 at an upper one.
	Multipliers, BoundMultipliers []float64
	// Violation is the largest violation of a hard row, and Optimality the largest dual residual.
	Violation, Optimality float64
	// OmegaTilde and Barrier are the method's last parameters, for a warm start.
	OmegaTilde, Barrier float64

	// Steps counts every Newton step, in all outer iterations and phases.
	Steps          int
	Factorizations int
	Calls          Calls
	// History holds one record for each step.
	History []Step
}

// Calls counts the calls of each of the problem's functions, those for differences included.
type Calls struct {
	Objective, Gradient, Constraints, Jacobian, Hessian int
}

// Step describes the point after one Newton step.
type Step struct {
	// Number counts from 1.
	Number int
	// Objective, Penalty, Violation and Optimality are as in Result.
	Objective, Penalty, Violation, Optimality float64
	// OmegaTilde and Barrier are the ω̃ and μ of the step, and Shift is what was added to the Hessian's diagonal.
	OmegaTilde, Barrier, Shift float64
	// Length is the fraction of the Newton step that was taken.
	Length float64
	// Seconds is the time since the solve began.
	Seconds float64
}

// Iterate is a point of a solve that is under way, with the meanings of Result. Its slices hold for one call.
// DualResidual is ∇f − Jᵀy − z.
type Iterate struct {
	X, Gradient, Constraints, Multipliers, BoundMultipliers, DualResidual []float64
}

// WarmStart returns a start that continues from the result.
func (r *Result) WarmStart() Start {
	return Start{X: r.X, Multipliers: r.Multipliers, BoundMultipliers: r.BoundMultipliers,
		OmegaTilde: r.OmegaTilde, Barrier: r.Barrier}
}

func (r *Result) fill(end *driver.Ending) {
	best := &end.Best
	r.X, r.Constraints, r.Gradient = best.X, best.Constraints, best.Gradient
	r.Multipliers, r.BoundMultipliers, r.OmegaTilde, r.Barrier = best.Multipliers, best.BoundMultipliers, best.OmegaTilde, best.Barrier
	r.Objective, r.Penalty, r.Violation, r.Optimality = best.Objective, best.Penalty, best.Violation, best.Optimality
	if !best.Measured {
		r.Objective, r.Penalty, r.Violation, r.Optimality = math.NaN(), math.NaN(), math.NaN(), math.NaN()
	}
	r.Steps, r.Factorizations, r.Calls = end.Steps, end.Factorizations, Calls(end.Calls)
}
