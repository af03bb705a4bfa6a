package main

// #include "state.h"
import "C"

import (
	"errors"
	"unsafe"

	"malm/solver"
)

var errAborted = errors.New("a callback returned MALM_ABORT")

// bindCallbacks gives the Go problem and solver a function for each one that the C problem has.
func (s *session) bindCallbacks() {
	given := &s.state.problem
	s.problem.Gradient = s.vectorFunction(given.gradient)
	s.problem.Constraints = s.vectorFunction(given.constraints)
	s.problem.Jacobian = s.vectorFunction(given.jacobian)
	s.problem.BatchObjective = s.batchFunction(given.batch_objective)
	s.problem.BatchConstraints = s.batchFunction(given.batch_constraints)
	if given.objective != nil {
		s.problem.Objective = s.objective
	}
	if given.hessian != nil {
		s.problem.Hessian = s.hessian
	}
	if given.loss != nil {
		s.problem.Loss = s.lossFunction()
	}
	s.solver.Progress, s.solver.Watch, s.solver.Poll = nil, nil, nil
	if given.progress != nil && given.detailed_progress != 0 {
		s.solver.Watch = s.watch
	} else if given.progress != nil {
		s.solver.Progress = s.progress
	}
	if given.poll != nil {
		s.solver.Poll = s.poll
	}
}

func (s *session) vectorFunction(function C.malm_function) func(out, x []float64) error {
	if function == nil {
		return nil
	}
	return func(out, x []float64) error { return s.evaluate(function, out, x) }
}

func (s *session) batchFunction(function C.malm_function) func(values, points []float64) error {
	if function == nil {
		return nil
	}
	return func(values, points []float64) error {
		return errorOf(C.callback_batch(s.state, function, doubles(points), doubles(values), C.int64_t(len(points)/s.problem.N)))
	}
}

func (s *session) evaluate(function C.malm_function, out, x []float64) error {
	return errorOf(C.callback_evaluate(s.state, function, doubles(x), doubles(out), C.size_t(len(out))))
}

func (s *session) objective(x []float64) (float64, error) {
	err := s.evaluate(s.state.problem.objective, s.value[:], x)
	return s.value[0], err
}

func (s *session) hessian(out, x []float64, sigma float64, weights []float64) error {
	return errorOf(C.callback_hessian(s.state, doubles(x), doubles(out), C.size_t(len(out)),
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
