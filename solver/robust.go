package solver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"malm/solver/internal/driver"
	"malm/solver/internal/loss"
	"malm/solver/internal/nlp"
)

// Loss fills ρ(z), ρ′(z) and ρ″(z) for each of the M rows. A row with ω > 0 and the excess e over its limits then costs
// C²·ρ(z)/2, where z = e²/(ω·C²) and C is Options.FScale. A hard row has z = 0. ρ must not fall below ρ(0).
type Loss func(value, slope, curvature, z []float64) error

// lossOf returns nil if the penalty is the plain sum of squares.
func lossOf(p *Problem, options *Options) loss.Function {
	switch {
	case options.isLinear() && p.Loss == nil || !slices.ContainsFunc(p.Omega, func(omega float64) bool { return omega > 0 }):
		return nil
	case p.Loss != nil:
		return loss.Function(p.Loss)
	}
	return loss.Named[options.Loss]
}

// isLinear also holds for Options that were written out before there were losses.
func (o *Options) isLinear() bool { return o.Loss == "linear" || o.Loss == "" }

func (o *Options) lossScale() float64 {
	if o.FScale == 0 {
		return 1
	}
	return o.FScale
}

// driveRobustly is driver.Solve for a problem with a loss. All that it shows is of the user's own rows.
func driveRobustly(ctx context.Context, p *loss.Problem, start driver.Start, options driver.Options,
	analysis *driver.Analysis) (driver.Ending, *driver.Analysis) {
	if start.Multipliers != nil {
		start.Multipliers = p.BentMultipliers(start.X, start.Multipliers)
	}
	observe, watch := options.Observe, options.Watch
	options.Observe = func(step driver.Step, x []float64) bool {
		step.Penalty += p.Floor()
		return observe(step, x)
	}
	if watch != nil {
		options.Watch = func(step driver.Step, at *driver.Iterate) bool {
			step.Penalty += p.Floor()
			return p.Restore(at.X, at.Constraints, at.Multipliers, true) == nil && watch(step, at)
		}
	}
	end, analysis := driver.Solve(ctx, &p.Definition, start, options, analysis)
	if best := &end.Best; best.Measured {
		best.Penalty += p.Floor()
		if err := p.Restore(best.X, best.Constraints, best.Multipliers, !isFailure(end.Err)); err != nil {
			end.Err = err
		}
	}
	end.Calls.Constraints += p.ExtraCalls
	end.Err = blameLoss(end.Err)
	return end, analysis
}

// isFailure reports whether an error came from the problem's functions or the context, which may not be called again.
func isFailure(err error) bool {
	endings := []error{nil, driver.ErrIterationLimit, driver.ErrTimeLimit, driver.ErrStopped, nlp.ErrUndefined}
	return !slices.ContainsFunc(endings, func(ending error) bool { return errors.Is(err, ending) })
}

func blameLoss(err error) error {
	if errors.Is(err, loss.ErrFalling) {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return err
}
