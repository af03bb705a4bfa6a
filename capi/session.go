package main

// #include "state.h"
import "C"

import (
	"context"
	"runtime/cgo"

	"malm/internal/memory"
	"malm/solver"
)

// session is the Go half of a malm_solver.
type session struct {
	state    *C.malm_solver
	solver   *solver.Solver
	closures closures
	// problem views the caller's arrays during a solve, and is zero between solves.
	problem  solver.Problem
	patterns [2]solver.Pattern
	// grant tells whether a warm start repeats a solve for which the threads have just been limited.
	grant memory.Grant
	// value receives f(x). A local variable would be allocated in every call.
	value [1]float64
}

func sessionOf(state *C.malm_solver) *session {
	if state.session != 0 {
		return cgo.Handle(state.session).Value().(*session)
	}
	s := &session{state: state, solver: solver.New()}
	s.closures = s.makeClosures()
	state.session = C.uintptr_t(cgo.NewHandle(s))
	return s
}

// solve solves state.problem from x, and writes to x and state.result unless it returns an error.
func (s *session) solve(x *C.double) (*solver.Result, error) {
	returned := false
	defer func() {
		if s.forgetProblem(); !returned { // a panic may have left the analysis half updated
			options := s.solver.Options
			s.solver = solver.New()
			s.solver.Options = options
		}
	}()
	s.state.steps = 0
	result, err := s.run(x)
	returned = true
	if result == nil { // an error beside a result only repeats that a callback stopped the solve
		return nil, err
	}
	if err := storeHistory(s.state, result.History); err != nil {
		return nil, err
	}
	copy(floats(x, s.problem.N), result.X)
	storeResult(&s.state.result, result, s.problem.N, s.problem.M)
	s.solver.Recycle(result)
	return result, nil
}

// prepare comes before any work on state.problem.
func (s *session) prepare() error {
	if err := viewProblem(&s.problem, &s.patterns, &s.state.problem); err != nil {
		return err
	}
	s.bindCallbacks()
	if s.state.result.warm_start == 0 || s.grant.Lapses(float64(s.problem.N+s.problem.M)) {
		memory.LimitThreads()
	}
	return nil
}

func (s *session) forgetProblem() { s.problem, s.patterns = solver.Problem{}, [2]solver.Pattern{} }

// solution views x and the multipliers of state.result.
func (s *session) solution(x *C.double) solver.Start {
	n, m, solved := s.problem.N, s.problem.M, &s.state.result
	return solver.Start{X: floats(x, n), Multipliers: floats(solved.multipliers, m), BoundMultipliers: floats(solved.bound_multipliers, n)}
}

func (s *session) run(x *C.double) (*solver.Result, error) {
	if err := s.prepare(); err != nil {
		return nil, err
	}
	start := viewStart(x, &s.state.result, s.problem.N, s.problem.M)
	if s.state.problem.model == nil {
		return s.solver.Solve(context.Background(), &s.problem, start)
	}
	model, err := s.changedModel(start)
	if err != nil {
		return nil, err
	}
	return model.Solve(context.Background(), s.solver)
}
