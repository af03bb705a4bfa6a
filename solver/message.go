package solver

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"malm/solver/internal/driver"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// describe names the ending. The statuses that make a claim come only from a certified point.
func describe(end *driver.Ending, problem *nlp.Definition, options *Options) (Status, string) {
	best, err := &end.Best, end.Err
	undefined := errors.Is(err, ErrUndefined)
	switch {
	case errors.Is(err, driver.ErrIterationLimit):
		return IterationLimit, fmt.Sprintf("Reached maxiter = %d. %s Raise maxiter, or continue with a warm start.",
			options.MaxIter, figures(best))
	case errors.Is(err, driver.ErrTimeLimit):
		return TimeLimit, fmt.Sprintf("Reached max_time = %g s after %d steps. %s Raise max_time, or continue with a warm start.",
			options.MaxTime, end.Steps, figures(best))
	case undefined && end.Steps == 0:
		return EvaluationError, fmt.Sprintf("At the start, %s. Start elsewhere, or add bounds that keep x where the functions are defined.",
			end.Undefined)
	case err != nil && !undefined:
		return Stopped, fmt.Sprintf("Stopped by the caller after %d steps. %s", end.Steps, figures(best))
	case best.Claim == optimality.Solution:
		return Converged, describeSolution(best, options)
	case best.Claim == optimality.Unbounded:
		return Unbounded, fmt.Sprintf("The objective falls without limit: it is %.3g at a feasible point with |x| up to %.3g. "+
			"Look for a missing bound or constraint, or a wrong sign.", best.Value(), vec.MaxAbs(best.X))
	case best.Claim == optimality.Infeasible:
		return Infeasible, fmt.Sprintf("No feasible point was found: x is a local minimiser of the squared violation. In conflict: %s. "+
			"Check these rows and the bounds, give the rows an omega above 0, or start elsewhere.", violatedRows(best, problem))
	case end.Cause == phase.Kinked:
		return Stalled, fmt.Sprintf("The steps have settled on a kink: the slope of %s jumps at x, as that of abs or max does. "+
			"x is probably a minimiser, but no gradient can show it. To be sure, write the term with extra variables and rows.",
			functionName(end.Kink))
	case end.Noise > 0:
		return Stalled, describeNoise(end)
	case end.Cause == phase.Noisy || best.NoiseLimited:
		return Stalled, fmt.Sprintf("x is as good as differences can tell, but with multipliers up to %.2g their error leaves the optimality "+
			"conditions uncertain by %.2g. Give the first derivatives, or raise omega or tol.", vec.MaxAbs(best.Multipliers), best.UserError)
	case end.Cause == phase.Rounded:
		return Stalled, fmt.Sprintf("x cannot be improved in floating point, but rounding keeps the optimality conditions at %.2g, "+
			"above tol = %g. x is probably a solution: rescale f or the variables, or raise tol.", best.UserError, options.Tol)
	default:
		return Stalled, fmt.Sprintf("No step makes progress after %d steps, and x is not a solution to tol = %g. %s "+
			"Try check_derivatives, another start or a larger tol, and make sure that the functions are smooth.",
			end.Steps, options.Tol, figures(best))
	}
}

func describeNoise(end *driver.Ending) string {
	function := "the objective"
	if end.Noisiest >= 0 {
		function = "row " + strconv.Itoa(end.Noisiest)
	}
	effect := "No step makes progress, and that may be why."
	if end.Cause == phase.Noisy {
		effect = "It hides any further gain, so x is as good as these values can tell."
	}
	return fmt.Sprintf("The values of %s have a noise of about %.1e, as from rounding, single precision or a simulation. %s %s "+
		"Compute the function more precisely, give its derivatives, or raise tol.", function, end.Noise, effect, figures(&end.Best))
}

// describeSolution avoids fmt, which would take a noticeable share of a small solve.
func describeSolution(best *driver.Point, options *Options) string {
	var buffer [192]byte
	text := append(buffer[:0], "Converged: the optimality conditions hold to "...)
	text = strconv.AppendFloat(text, best.UserError, 'e', 1, 64)
	switch {
	case best.UserError <= options.Tol:
		text = append(text, ", within tol = "...)
	case best.UserError <= optimality.LooseTol:
		text = append(text, ". That is within 1e-6; rounding kept them from reaching tol = "...)
	default:
		text = append(text, ". That is within the error of the differences; give derivatives to reach tol = "...)
	}
	return string(append(strconv.AppendFloat(text, options.Tol, 'g', -1, 64), '.'))
}

// functionName takes a row, or −1 for f.
func functionName(row int) string {
	if row < 0 {
		return "the objective"
	}
	return "row " + strconv.Itoa(row)
}

func figures(best *driver.Point) string {
	if !best.Measured {
		return "The start has not been assessed."
	}
	return fmt.Sprintf("The best point has a violation of %.2g and a dual residual of %.2g.", best.Violation, best.Optimality)
}

// violatedRows names the hard rows that the point violates most.
func violatedRows(best *driver.Point, problem *nlp.Definition) string {
	const listed, negligible = 8, 1e-3
	violation := func(i int) float64 {
		low, high := problem.RowLimits(i)
		return max(low-best.Constraints[i], best.Constraints[i]-high)
	}
	var rows []int
	for i := range problem.M {
		if (problem.Omega == nil || problem.Omega[i] == 0) && violation(i) > negligible*best.Violation {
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
