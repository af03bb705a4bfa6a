// Package phase holds what the phases of a solve share. A phase moves the current point, and returns why it stopped.
// It never says what the point is, and never calls another phase.
package phase

import (
	"errors"
	"math"

	"malm/solver/internal/hessian"
	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/vec"
)

// Reason is why a phase stopped.
type Reason int

const (
	// Going means that it has not.
	Going Reason = iota
	// Done means that it has done what was asked, and Skipped that it does not apply.
	Done
	Skipped
	// Stationary means that further steps would leave x where it is. Minimal adds that no curvature leads lower.
	Stationary
	Minimal
	// Diverging means that x runs away while the objective falls.
	Diverging
	// Blocked means that the steps cannot reduce the violation of the hard rows.
	Blocked
	// Stalled means that the steps gain nothing. Noisy and Rounded add the cause: the error of differences, or
	// the rounding of x itself.
	Stalled
	Noisy
	Rounded
	// Kinked means that they have settled where the slope of a function jumps.
	Kinked
	// Exhausted means that the steps or the tries that were allowed are used up.
	Exhausted
	// Reasons is their number.
	Reasons
)

// Monitor keeps the budgets and the best point. An error from it ends the phase.
type Monitor interface {
	// MayStep is asked before a step.
	MayStep() error
	// Offer shows it the current point, whenever that has been measured.
	Offer()
	// Record counts a step of the given length to the current point.
	Record(length float64) error
}

// Parameters are the ω̃, μ and ξ of a step.
type Parameters struct{ OmegaTilde, Mu, Shift float64 }

// State is handed from phase to phase.
type State struct {
	nlp.Problem
	Monitor
	Tol float64
	// At is the current point. Dual and Now describe it, and Last the step that led to it.
	At, Trial *nlp.Point
	Dual      nlp.Dual
	Now       optimality.Quality
	Last      Parameters
	// Travel is the length of each variable's path in this attempt, if derivatives come from differences.
	Travel []float64
	// Curvature holds H.
	Curvature hessian.Hessian
	System    newton.System
}

const (
	// NearlyFeasible is the violation below which the rows count as close to holding.
	NearlyFeasible = 1e-4
	// BoundaryFraction is the least share of a gap that a step may use.
	BoundaryFraction = 0.99
	// SharpenAt is the error at which differences become central.
	SharpenAt = 1e-5
)

// Assess measures the current point.
func (s *State) Assess() {
	s.FormDual(&s.Dual, s.At, 1, s.At.Y)
	s.Now = optimality.Measure(&s.Problem, s.At, &s.Dual, s.Tol)
	s.Offer()
}

// Advance makes the trial point the current one. The old one stays intact in Trial.
func (s *State) Advance() {
	s.At, s.Trial = s.Trial, s.At
	for j := 0; j < s.N && s.Estimates(); j++ {
		s.Travel[j] += math.Abs(s.At.X[j] - s.Trial.X[j])
	}
}

// MoveTo makes x the current point, with the present multipliers.
func (s *State) MoveTo(x []float64) error {
	copy(s.At.X, x)
	return s.Evaluate(s.At)
}

// MoveInside takes x a relative distance from its bounds, if the functions are defined there.
func (s *State) MoveInside(distance float64) error {
	moved := false
	for j, x := range s.At.X {
		s.Trial.X[j] = nlp.Inside(x, s.Lower[j], s.Upper[j], distance)
		moved = moved || s.Trial.X[j] != x
	}
	if !moved {
		return nil
	}
	err := s.Evaluate(s.Trial)
	if err == nil {
		s.Advance()
	}
	return IgnoreUndefined(err)
}

// SharpenDerivatives moves on to more accurate differences, and assesses the current point with them.
func (s *State) SharpenDerivatives() error {
	s.Sharpen()
	return s.reviseDerivatives()
}

func (s *State) reviseDerivatives() error {
	at, trial := s.At, s.Trial
	copy(trial.X, at.X)
	copy(trial.C, at.C)
	trial.F = at.F
	if err := s.Derivatives(trial); err != nil {
		return IgnoreUndefined(err)
	}
	at.G, at.J, trial.G, trial.J = trial.G, trial.J, at.G, at.J
	s.Assess()
	return nil
}

// Descend tries the direction of negative curvature in the system's solution, both ways and ever shorter, until
// a function falls by a fair share of what the curvature promises. decrease evaluates the rows at the trial point,
// which is complete if Descend reports true.
func (s *State) Descend(curvature, noise float64, decrease func() (float64, error)) (bool, error) {
	for length := s.LargestSize(s.At.X); -curvature*length*length > 100*noise; length /= 2 {
		for _, signed := range [2]float64{length, -length} {
			for j, x := range s.At.X {
				s.Trial.X[j] = vec.Clamp(x+signed*s.System.Solution[j], s.Lower[j], s.Upper[j])
			}
			actual, err := decrease()
			if err == nil && actual > -curvature*length*length/8 {
				if err = s.Complete(s.Trial); err == nil {
					return true, nil
				}
			}
			if err = IgnoreUndefined(err); err == nil {
				err = s.Interrupt()
			}
			if err != nil {
				return false, err
			}
		}
	}
	return false, nil
}

// IgnoreUndefined returns nil for nlp.ErrUndefined, and any other error as it is.
func IgnoreUndefined(err error) error {
	if errors.Is(err, nlp.ErrUndefined) {
		return nil
	}
	return err
}
