package main

// #include "state.h"
import "C"

import (
	"context"
	"errors"

	"malm/solver"
)

// These fail to compile if the header and the solver disagree.
var (
	_ [0]struct{} = [C.MALM_COVARIANCE_MAX_UNKNOWNS - solver.MaxCovarianceUnknowns]struct{}{}
	_ [0]struct{} = [int(C.MALM_COVARIANCE_MAX_WORK - solver.MaxCovarianceWork)]struct{}{}
)

//export goCovariance
func goCovariance(state *C.malm_solver, x *C.double) (code C.int) {
	defer guard(state, &code)
	message, err := sessionOf(state).covariance(x)
	return conclude(state, "covariance", message, err)
}

// conclude stores the message of an analysis at a solution, and returns its code.
func conclude(state *C.malm_solver, analysis, message string, err error) C.int {
	switch {
	case errors.Is(err, errAborted), errors.Is(err, solver.ErrStopped):
		setMessage(state, "A callback stopped the "+analysis+".")
		return C.MALM_STOPPED
	case errors.Is(err, solver.ErrOutOfTime):
		setMessage(state, err.Error())
		return C.MALM_TIME_LIMIT
	case err != nil:
		return refuse(state, err)
	}
	setMessage(state, message)
	return 0
}

// covariance describes state.problem at x, and writes to state.covariance unless it returns an error.
func (s *session) covariance(x *C.double) (message string, err error) {
	defer s.forgetProblem()
	if err := s.prepare(); err != nil {
		return "", err
	}
	n, at, out := s.problem.N, s.solution(x), &s.state.covariance
	if out.linearise_only != 0 {
		linear, err := s.solver.Linearise(context.Background(), &s.problem, at)
		if err != nil {
			return "", err
		}
		storeLinearisation(out, linear)
		return "The fit was linearised, and no covariance was asked for.", nil
	}
	variance := solver.EstimatedVariance
	if out.absolute_sigma != 0 {
		variance = solver.KnownVariance
	}
	covariance, err := s.solver.Covariance(context.Background(), &s.problem, at, variance)
	if err != nil {
		return "", err
	}
	storeLinearisation(out, &covariance.Linearisation)
	copy(floats(out.matrix, n*n), covariance.Matrix)
	copy(floats(out.standard_errors, n), covariance.StandardErrors)
	out.rank = C.int64_t(covariance.Rank)
	out.degrees_of_freedom = C.int64_t(covariance.DegreesOfFreedom)
	out.undetermined = C.int64_t(covariance.Undetermined)
	out.reduced_chi_square = C.double(covariance.ReducedChiSquare)
	return covariance.Message, nil
}

func storeLinearisation(out *C.malm_covariance, linear *solver.Linearisation) {
	copy(floats(out.jacobian, len(linear.Jacobian)), linear.Jacobian)
	copy(view((*int8)(out.active_bounds), len(linear.ActiveBounds)), linear.ActiveBounds)
	copy(view((*int8)(out.active_rows), len(linear.ActiveRows)), linear.ActiveRows)
	copy(floats(out.loss_slopes, len(linear.LossSlopes)), linear.LossSlopes)
	copy(floats(out.loss_curvatures, len(linear.LossCurvatures)), linear.LossCurvatures)
}
