package main

// #include "state.h"
import "C"

import (
	"context"
	"fmt"

	"malm/solver"
)

// This fails to compile if the header and the solver disagree.
var _ [0]struct{} = [(C.MALM_NEAR_CHANGE ^ solver.NearChange) | (C.MALM_DEPENDENT_LIMITS ^ solver.DependentLimits) |
	(C.MALM_CONTRADICTORY_LIMITS ^ solver.ContradictoryLimits) | (C.MALM_NOT_ISOLATED ^ solver.NotIsolated)]struct{}{}

//export goSensitivity
func goSensitivity(state *C.malm_solver, x *C.double) (code C.int) {
	defer guard(state, &code)
	message, err := sessionOf(state).sensitivity(x)
	return conclude(state, "sensitivity", message, err)
}

// sensitivity differentiates state.problem's solution x, and writes to state.sensitivity unless it returns an error.
func (s *session) sensitivity(x *C.double) (message string, err error) {
	defer s.forgetProblem()
	if err := s.prepare(); err != nil {
		return "", err
	}
	c := &s.state.sensitivity
	n, m, k := s.problem.N, s.problem.M, int(c.count)
	if c.parameter_count < 0 || c.parameter_count > c.count {
		return "", fmt.Errorf("%w: parameter_count is %d and count is %d; they must be in this order, from 0", solver.ErrInvalid, c.parameter_count, k)
	}
	if c.parameter_count > 0 && c.parameters == nil {
		return "", fmt.Errorf("%w: parameters is null, but parameter_count is %d", solver.ErrInvalid, c.parameter_count)
	}
	found, err := s.solver.Sensitivity(context.Background(), &s.problem, s.solution(x), solver.Changes{
		Count: k, Parameters: floats(c.parameters, int(c.parameter_count)), Objective: floats(c.objective_rates, k),
		Gradient: floats(c.gradient_rates, k*n), Constraints: floats(c.constraint_rates, k*m), Omega: floats(c.omega_rates, k*m)})
	if err != nil {
		return "", err
	}
	store := func(to *C.double, values []float64) { copy(floats(to, len(values)), values) }
	store(c.x, found.X)
	store(c.multipliers, found.Multipliers)
	store(c.bound_multipliers, found.BoundMultipliers)
	store(c.objective, found.Objective)
	store(c.penalty, found.Penalty)
	store(c.below, found.Below)
	store(c.above, found.Above)
	copy(view((*int8)(c.active_bounds), n), found.ActiveBounds)
	copy(view((*int8)(c.active_rows), m), found.ActiveRows)
	c.doubts = C.uint64_t(found.Doubts)
	return found.Message, nil
}
