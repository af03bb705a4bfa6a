package main

// #include "state.h"
import "C"

import (
	"errors"
	"unsafe"

	"malm/solver"
)

var errAborted = errors.New("a callback returned MALM_ABORT")

// closures are those that nearly every solve needs. They are made once, since each costs an allocation.
type closures struct {
	objective                       func(x []float64) (float64, error)
	gradient, constraints, jacobian func(out, x []float64) error
	hessian                         func(out, x []float64, sigma float64, weights []float64) error
	poll                            func() bool
}

func (s *session) makeClosures() closures {
	vector := func(function *C.malm_function) func(out, x []float64) error {
		return func(out, x []float64) error { return s.evaluate(*function, out, x) }
	}
	given := &s.state.problem
	return closures{s.objective, vector(&given.gradient), vector(&given.constraints), vector(&given.jacobian), s.hessian, s.poll}
}

// ifGiven returns the closure, or nil where the C problem has no function.
func ifGiven[Closure any](function C.malm_function, closure Closure) (none Closure) {
	if function == nil {
		return none
	}
	return closure
}

// bindCallbacks gives the Go problem and solver a function for each one that the C problem has.
func (s *session) bindCallbacks() {
	given, made := &s.state.problem, &s.closures
	s.problem.Objective, s.problem.Gradient = ifGiven(given.objective, made.objective), ifGiven(given.gradient, made.gradient)
	s.problem.Constraints, s.problem.Jacobian = ifGiven(given.constraints, made.constraints), ifGiven(given.jacobian, made.jacobian)
	s.problem.Hessian = ifGiven(given.hessian, made.hessian)
	s.problem.BatchObjective = s.batchFunction(given.batch_objective)
	s.problem.BatchConstraints = s.batchFunction(given.batch_constraints)
	if given.loss != nil {
		s.problem.Loss = s.lossFunction()
	}
	s.solver.Progress, s.solver.Watch, s.solver.Poll = nil, nil, ifGiven(given.poll, made.poll)
	if given.progress != nil && given.detailed_progress != 0 {
		s.solver.Watch = s.watch
	} else if given.progress != nil {
		s.solver.Progress = s.progress
	}
}

func addressOf(state *C.malm_solver) C.uintptr_t { return C.uintptr_t(uintptr(unsafe.Pointer(state))) }

func (s *session) batchFunction(function C.malm_function) func(values, points []float64) error {
	if function == nil {
		return nil
	}
	return func(values, points []float64) error {
		return errorOf(C.callback_batch(s.state, function, doubles(points), doubles(values), C.int64_t(len(points)/s.problem.N)))
	}
}

func (s *session) evaluate(function C.malm_function, out, x []float64) error {
	return errorOf(C.callback_evaluate(addressOf(s.state), function, doubles(x), doubles(out), C.size_t(len(out))))
}

func (s *session) objective(x []float64) (float64, error) {
	err := s.evaluate(s.state.problem.objective, s.value[:], x)
	return s.value[0], err
}

func (s *session) hessian(out, x []float64, sigma float64, weights []float64) error {
	return errorOf(C.callback_hessian(addressOf(s.state), doubles(x), doubles(out), C.size_t(len(out)),
		C.double(sigma), doubles(weights)))
}

func (s *session) progress(step solver.Step, x []float64) bool {
	s.state.step = stepRecord(&step)
	return C.callback_progress(s.state, doubles(x)) == C.MALM_OK
}

func (s *session) watch(step solver.Step, at *solver.Iterate) bool {
	s.state.step = stepRecord(&step)
	return C.callback_watch(s.state, doubles(at.X), doubles(at.Gradient), doubles(at.Constraints),
		doubles(at.Multipliers), doubles(at.BoundMultipliers), doubles(at.DualResidual)) == C.MALM_OK
}

func (s *session) lossFunction() solver.Loss {
	var out []float64
	return func(value, slope, curvature, z []float64) error {
		m := len(z)
		if out == nil { // only now has the problem been checked for its size
			out = make([]float64, 3*m)
		}
		err := errorOf(C.callback_loss(s.state, doubles(z), doubles(out)))
		copy(value, out)
		copy(slope, out[m:])
		copy(curvature, out[2*m:])
		return err
	}
}

func (s *session) poll() bool { return C.callback_poll(s.state) == C.MALM_OK }

func errorOf(code C.int) error {
	switch code {
	case C.MALM_OK:
		return nil
	case C.MALM_UNDEFINED:
		return solver.ErrUndefined
	}
	return errAborted
}

func doubles(values []float64) *C.double { return (*C.double)(unsafe.SliceData(values)) }
