package solver

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"malm/solver/internal/kkt"
)

// newResult returns the result of a solve that has evaluated nothing.
func newResult(p *Problem, x []float64) *Result {
	nan := math.NaN()
	storage := divider{storage: make([]float64, 3*p.N+2*p.M)}
	result := &Result{X: storage.take(p.N), BoundMultipliers: storage.take(p.N), Multipliers: storage.take(p.M),
		Gradient: storage.take(p.N), Constraints: storage.take(p.M),
		Objective: nan, Penalty: nan, Violation: nan, Optimality: nan}
	copy(result.X, x)
	for k := 2*p.N + p.M; k < len(storage.storage); k++ {
		storage.storage[k] = nan
	}
	return result
}

// conclude turns the way in which the solve ended into what Solve returns.
func (r *run) conclude(end outcome, err error) (*Result, error) {
	if refused := refusal(err); refused != nil {
		return nil, refused
	}
	if errors.Is(err, kkt.ErrInterrupted) {
		err = r.interruption
	}
	if end == unbounded {
		r.keep()
	}
	if err == nil || errors.Is(err, errIterationLimit) {
		err = cmp.Or(r.revealFixed(), err)
	}
	out := r.result
	out.Calls = Calls(r.model.Calls)
	out.Status, out.Message = r.describe(end, err)
	if out.Status != Stopped || errors.Is(err, errStopped) {
		err = nil
	}
	return out, err
}

// revealFixed fills in the gradient and the multipliers of fixed variables, which the method never sees.
func (r *run) revealFixed() error {
	if r.model.Fixed == nil || math.IsNaN(r.result.Objective) {
		return nil
	}
	return r.model.FixedDerivatives(&r.trial.Point, r.result.X, r.result.Multipliers, r.result.Gradient, r.result.BoundMultipliers)
}

func (r *run) describe(end outcome, err error) (Status, string) {
	undefined := errors.Is(err, ErrUndefined)
	switch {
	case errors.Is(err, errIterationLimit):
		return IterationLimit, fmt.Sprintf("Reached maxiter = %d. %s Raise maxiter, or continue with a warm start.",
			r.options.MaxIter, r.figures())
	case errors.Is(err, errTimeLimit):
		return TimeLimit, fmt.Sprintf("Reached max_time = %g s after %d steps. %s Raise max_time, or continue with a warm start.",
			r.options.MaxTime, r.result.Steps, r.figures())
	case undefined && r.result.Steps == 0:
		return EvaluationError, fmt.Sprintf("At the start, %s. Start elsewhere, or add bounds that keep x where the functions are defined.",
			r.model.Undefined())
	case err != nil && !undefined:
		return Stopped, fmt.Sprintf("Stopped by the caller after %d steps. %s", r.result.Steps, r.figures())
	case end == solved:
		return Converged, r.describeSolution()
	case end == unbounded:
		return Unbounded, fmt.Sprintf("The objective falls without limit: it is %.3g at a feasible point with |x| up to %.3g. "+
			"Look for a missing bound or constraint, or a wrong sign.", r.best.value(), maxAbs(r.result.X))
	case end == infeasible:
		return Infeasible, fmt.Sprintf("No feasible point was found: x is a local minimiser of the squared violation. In conflict: %s. "+
			"Check these rows and the bounds, give the rows an omega above 0, or start elsewhere.", r.violatedRows())
	case r.blurred || r.best.blurred:
		return Stalled, fmt.Sprintf("x is as good as differences can tell, but with multipliers up to %.2g their error leaves the optimality "+
			"conditions uncertain by %.2g. Give the first derivatives, or raise omega or tol.", maxAbs(r.result.Multipliers), r.best.userError)
	case r.frozen:
		return Stalled, fmt.Sprintf("x cannot be improved in floating point, but rounding keeps the optimality conditions at %.2g, "+
			"above tol = %g. x is probably a solution: rescale f or the variables, or raise tol.", r.best.userError, r.options.Tol)
	default:
		return Stalled, fmt.Sprintf("No step makes progress after %d steps, and x is not a solution to tol = %g. %s "+
			"Try check_derivatives, another start or a larger tol, and make sure that the functions are smooth.",
			r.result.Steps, r.options.Tol, r.figures())
	}
}

// describeSolution avoids fmt, which would take a noticeable share of a small solve.
func (r *run) describeSolution() string {
	var buffer [192]byte
	text := append(buffer[:0], "Converged: the optimality conditions hold to "...)
	text = strconv.AppendFloat(text, r.best.userError, 'e', 1, 64)
	switch {
	case r.best.userError <= r.options.Tol:
		text = append(text, ", within tol = "...)
	case r.best.userError <= looseTol:
		text = append(text, ". That is within 1e-6; rounding kept them from reaching tol = "...)
	default:
		text = append(text, ". That is within the error of the differences; give derivatives to reach tol = "...)
	}
	return string(append(strconv.AppendFloat(text, r.options.Tol, 'g', -1, 64), '.'))
}

func (r *run) figures() string {
	if math.IsNaN(r.result.Objective) {
		return "The start has not been assessed."
	}
	return fmt.Sprintf("The best point has a violation of %.2g and a dual residual of %.2g.", r.best.violation, r.best.optimality)
}

// violatedRows names the hard rows that the current point violates most.
func (r *run) violatedRows() string {
	const listed, negligible = 8, 1e-3
	violation := func(i int) float64 { return math.Abs(r.excess(r.at.C[i], i)) / r.model.Scale.Row[i] }
	var rows []int
	for i := range r.m {
		if r.isHard(i) && violation(i) > negligible*r.best.violation {
			rows = append(rows, i)
		}
	}
	slices.SortStableFunc(rows, func(a, b int) int { return cmp.Compare(violation(b), violation(a)) })
	var names []string
	for _, i := range rows[:min(listed, len(rows))] {
		names = append(names, fmt.Sprintf("row %d (violated by %.3g)", i, violation(i)))
	}
	if len(rows) > listed {
		names = append(names, fmt.Sprintf("and %d more", len(rows)-listed))
	}
	return strings.Join(names, ", ")
}
