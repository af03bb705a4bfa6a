package main

// #include <stdlib.h>
// #include "state.h"
import "C"

import (
	"fmt"
	"math"
	"unsafe"

	"malm/solver"
)

// viewProblem points a Go problem at the C problem's arrays. It checks what is needed to make the slices;
// the solver checks their contents.
func viewProblem(problem *solver.Problem, patterns *[2]solver.Pattern, given *C.malm_problem) (err error) {
	n, m := int(given.n), int(given.m)
	if n < 0 || m < 0 {
		return fmt.Errorf("%w: n is %d and m is %d; neither may be negative", solver.ErrInvalid, n, m)
	}
	if given.objective_gaps > math.MaxUint8 {
		return fmt.Errorf("%w: objective_gaps is %d; it must be 0 or MALM_NO_HESSIAN", solver.ErrInvalid, given.objective_gaps)
	}
	*problem = solver.Problem{
		N: n, M: m,
		Omega:  floats(given.omega, m),
		XLower: floats(given.x_lower, n), XUpper: floats(given.x_upper, n),
		CLower: floats(given.c_lower, m), CUpper: floats(given.c_upper, m),
		RowGaps: view((*solver.Gap)(given.row_gaps), m), ObjectiveGaps: solver.Gap(given.objective_gaps),
		XScale: floats(given.x_scale, n), RowScale: floats(given.row_scale, m),
		ObjectiveScale: float64(given.objective_scale),
		AbsoluteStep:   floats(given.absolute_step, n), RelativeStep: floats(given.relative_step, n),
	}
	problem.JacobianPattern, err = viewPattern(&patterns[0], "jacobian", given.jacobian_rows, given.jacobian_columns,
		int64(given.jacobian_count), int64(m)*int64(n))
	if err != nil {
		return err
	}
	problem.HessianPattern, err = viewPattern(&patterns[1], "hessian", given.hessian_rows, given.hessian_columns,
		int64(given.hessian_count), int64(n)*(int64(n)+1)/2)
	return err
}

// viewPattern fills the pattern and returns it, or nil for a dense matrix.
func viewPattern(pattern *solver.Pattern, name string, rows, columns *C.int32_t, count, denseCount int64) (*solver.Pattern, error) {
	switch {
	case count < 0:
		return nil, fmt.Errorf("%w: %s_count is %d; it must be 0 or more", solver.ErrInvalid, name, count)
	case (rows == nil) != (columns == nil):
		return nil, fmt.Errorf("%w: only one of %s_rows and %[2]s_columns is null", solver.ErrInvalid, name)
	case rows == nil && count != 0 && count != denseCount:
		return nil, fmt.Errorf("%w: %s_count is %d, but %[2]s_rows is null, which means %[4]d dense values",
			solver.ErrInvalid, name, count, denseCount)
	case rows == nil:
		return nil, nil
	case count > math.MaxInt32:
		return nil, fmt.Errorf("%w: %s_count is %d, and the limit is %d", solver.ErrTooLarge, name, count, math.MaxInt32)
	}
	pattern.Rows, pattern.Columns = view((*int32)(rows), int(count)), view((*int32)(columns), int(count))
	return pattern, nil
}

func viewStart(x *C.double, earlier *C.malm_result, n, m int) solver.Start {
	if earlier.warm_start == 0 {
		return solver.Start{X: floats(x, n)}
	}
	return solver.Start{
		X:           floats(x, n),
		Multipliers: floats(earlier.multipliers, m), BoundMultipliers: floats(earlier.bound_multipliers, n),
		OmegaTilde: float64(earlier.omega_tilde), Barrier: float64(earlier.barrier),
	}
}

func storeResult(out *C.malm_result, result *solver.Result, n, m int) {
	copy(floats(out.multipliers, m), result.Multipliers)
	copy(floats(out.bound_multipliers, n), result.BoundMultipliers)
	copy(floats(out.constraints, m), result.Constraints)
	copy(floats(out.gradient, n), result.Gradient)
	out.objective = C.double(result.Objective)
	out.penalty = C.double(result.Penalty)
	out.violation = C.double(result.Violation)
	out.optimality = C.double(result.Optimality)
	out.omega_tilde = C.double(result.OmegaTilde)
	out.barrier = C.double(result.Barrier)
	out.steps = C.int64_t(result.Steps)
	out.factorizations = C.int64_t(result.Factorizations)
	out.objective_calls = C.int64_t(result.Calls.Objective)
	out.gradient_calls = C.int64_t(result.Calls.Gradient)
	out.constraints_calls = C.int64_t(result.Calls.Constraints)
	out.jacobian_calls = C.int64_t(result.Calls.Jacobian)
	out.hessian_calls = C.int64_t(result.Calls.Hessian)
}

func stepRecord(step *solver.Step) C.malm_step {
	return C.malm_step{
		number:    C.int64_t(step.Number),
		objective: C.double(step.Objective), penalty: C.double(step.Penalty),
		violation: C.double(step.Violation), optimality: C.double(step.Optimality),
		omega_tilde: C.double(step.OmegaTilde), barrier: C.double(step.Barrier), shift: C.double(step.Shift),
		length: C.double(step.Length), seconds: C.double(step.Seconds),
	}
}

func storeHistory(state *C.malm_solver, history []solver.Step) error {
	steps := C.int64_t(len(history))
	if steps > state.history_capacity {
		larger := C.realloc(unsafe.Pointer(state.history), C.size_t(steps)*C.sizeof_malm_step)
		if larger == nil {
			return fmt.Errorf("%w: there is no memory left for the history of %d steps", solver.ErrTooLarge, steps)
		}
		state.history, state.history_capacity = (*C.malm_step)(larger), steps
	}
	records := view(state.history, len(history))
	for k := range records {
		records[k] = stepRecord(&history[k])
	}
	state.steps = steps
	return nil
}

// view returns a C array as a slice, and nil for a null pointer.
func view[T any](first *T, count int) []T {
	if first == nil {
		return nil
	}
	return unsafe.Slice(first, count)
}

func floats(first *C.double, count int) []float64 { return view((*float64)(first), count) }
