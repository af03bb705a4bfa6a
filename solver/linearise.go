package solver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"malm/solver/internal/loss"
	"malm/solver/internal/nlp"
	"malm/solver/internal/tangent"
)

// Linearisation describes a fit to first order at one point. Its slices belong to the caller.
type Linearisation struct {
	// Jacobian follows the problem's pattern; a repeated position has the sum in its first place.
	// Missing rows come from central differences, and are 0 for a fixed variable.
	Jacobian []float64
	// ActiveBounds and ActiveRows are −1 at a lower limit, 1 at an upper one and 0 otherwise. Equal limits count as
	// lower. A row with ω > 0 is active when it is a residual: its limits are equal, or it lies beyond one.
	ActiveBounds, ActiveRows []int8
	// LossSlopes and LossCurvatures are the factors that a loss puts on each residual's part of the gradient and of
	// JᵀJ: ρ′, and ρ′ + 2zρ″ but at least 2⁻⁵². They are 1 without a loss, and for other rows.
	LossSlopes, LossCurvatures []float64
}

// Linearise returns the part of a Covariance that has no limit on its size.
func (s *Solver) Linearise(ctx context.Context, problem *Problem, at Start) (*Linearisation, error) {
	if err := validateFit(problem, &at, &s.Options); err != nil {
		return nil, err
	}
	if err := admitFit(problem, &s.Options, false); err != nil {
		return nil, err
	}
	t, err := tangentAt(problem, &s.Options, at, s.watch(ctx))
	if err != nil {
		return nil, err
	}
	return linearisationOf(t), nil
}

func validateFit(p *Problem, at *Start, options *Options) error {
	if err := validate(p, at, options, nil); err != nil {
		return err
	}
	if p.Objective != nil {
		return invalid("a covariance needs a fit, which has no objective; give the residuals as rows with omega > 0")
	}
	if !slices.ContainsFunc(p.Omega, func(omega float64) bool { return omega > 0 }) {
		return invalid("a covariance needs residuals, but no row has omega > 0")
	}
	return checkWithinBounds(p, at.X)
}

func checkWithinBounds(p *Problem, solution []float64) error {
	for j, x := range solution {
		if low, high := nlp.LimitAt(p.XLower, j, -1), nlp.LimitAt(p.XUpper, j, 1); x < low || x > high {
			return invalid("x[%d] is %v, outside its bounds [%v, %v]; give the solution", j, x, low, high)
		}
	}
	return nil
}

func tangentAt(p *Problem, options *Options, at Start, interrupt func() error) (*tangent.Fit, error) {
	definition := p.definition()
	var robust *loss.Rows
	if rho := lossOf(p, options); rho != nil {
		robust = loss.NewRows(definition, rho, options.lossScale())
	}
	t, err := tangent.At(definition, robust, at.X, at.Multipliers, at.BoundMultipliers, interrupt)
	if errors.Is(err, ErrUndefined) {
		return nil, fmt.Errorf("%w: the rows or their derivatives have no value at x: %w", ErrInvalid, err)
	}
	return t, blameLoss(err)
}

func linearisationOf(t *tangent.Fit) *Linearisation {
	return &Linearisation{Jacobian: t.ListedSlopes(), ActiveBounds: t.ActiveBounds, ActiveRows: t.ActiveRows,
		LossSlopes: t.LossSlopes, LossCurvatures: t.LossCurvatures}
}

// watch returns a function that gives an error once the context, Poll or MaxTime ends the call.
func (s *Solver) watch(ctx context.Context) func() error {
	poll, maxTime, began, lastPoll := s.Poll, s.Options.MaxTime, time.Now(), time.Time{}
	return func() error {
		if poll != nil && time.Since(lastPoll) >= watchPeriod/2 {
			if lastPoll = time.Now(); !poll() {
				return ErrStopped
			}
		}
		if time.Since(began).Seconds() >= maxTime {
			return ErrOutOfTime
		}
		return ctx.Err()
	}
}
