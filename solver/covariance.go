package solver

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"malm/solver/internal/spread"
	"malm/solver/internal/vec"
)

// A covariance is dense, and costs about 3·M·N² operations. A larger one is refused with ErrTooLarge.
const (
	// MaxCovarianceUnknowns is the largest N.
	MaxCovarianceUnknowns = 1000
	// MaxCovarianceWork is the largest M·N².
	MaxCovarianceWork = 2e10
)

const (
	// watchPeriod is the time between calls of Poll while a covariance is computed.
	watchPeriod = 20 * time.Millisecond
	// namedUnknowns is the most undetermined unknowns that a message lists.
	namedUnknowns = 8
)

// Covariance, Linearise and Sensitivity return one of these when they are cut short.
var (
	// ErrStopped means that Poll returned false.
	ErrStopped = errors.New("stopped by the caller")
	// ErrOutOfTime means that MaxTime has passed since the call began.
	ErrOutOfTime = errors.New("max_time has passed")
)

// Variance says where the size of the residuals' errors comes from.
type Variance int

const (
	// EstimatedVariance takes Omega as the variances up to a common factor, which the residuals' scatter gives.
	EstimatedVariance Variance = iota
	// KnownVariance takes Omega as the variances themselves.
	KnownVariance
)

// Covariance describes the uncertainty of a fit's unknowns. Its slices belong to the caller.
type Covariance struct {
	Linearisation
	// Matrix is N×N, by rows. The row and column of an unknown on a bound are 0. Those of an unknown that the data
	// do not determine are NaN, with +Inf on the diagonal.
	Matrix []float64
	// StandardErrors are the square roots of the diagonal.
	StandardErrors []float64
	// Rank counts the directions that the active limits leave free and the residuals determine.
	Rank int
	// DegreesOfFreedom is the number of residuals less Rank.
	DegreesOfFreedom int
	// Undetermined counts the unknowns whose variance is infinite.
	Undetermined int
	// ReducedChiSquare is Σ residual²/ω over DegreesOfFreedom, or NaN when that is 0.
	ReducedChiSquare float64
	// Message says what was found, and names the undetermined unknowns.
	Message string
}

// Covariance returns the covariance of a fit's unknowns at a solution, which Result.WarmStart gives.
//
// A fit has no Objective. Its residuals are the rows with ω > 0, and ω is their variance. With J their Jacobian and
// Z a basis of the directions that keep the active bounds and hard rows, the covariance is Z(ZᵀJᵀΩ⁻¹JZ)⁻¹Zᵀ, times
// ReducedChiSquare for EstimatedVariance. It is of first order: the curvature of the rows is left out.
// With a loss, Ω⁻¹ is multiplied by LossCurvatures, and twice the penalty stands for Σ residual²/ω.
//
// The context, Poll and MaxTime end it at once, with an error. A factorisation that is under way then finishes in
// the background.
func (s *Solver) Covariance(ctx context.Context, problem *Problem, at Start, variance Variance) (*Covariance, error) {
	if err := validateFit(problem, &at, &s.Options); err != nil {
		return nil, err
	}
	if variance != EstimatedVariance && variance != KnownVariance {
		return nil, invalid("variance is %d; it must be EstimatedVariance or KnownVariance", variance)
	}
	if n, m := float64(problem.N), float64(problem.M); n > MaxCovarianceUnknowns || m*n*n > MaxCovarianceWork {
		return nil, fmt.Errorf("%w: a covariance is limited to n = %d and m·n² = %.0e, but n is %d and m is %d",
			ErrTooLarge, MaxCovarianceUnknowns, MaxCovarianceWork, problem.N, problem.M)
	}
	if err := admitFit(problem, &s.Options, true); err != nil {
		return nil, err
	}
	interrupt := s.watch(ctx)
	t, err := tangentAt(problem, &s.Options, at, interrupt)
	if err != nil {
		return nil, err
	}
	residuals, equations := t.FreeRows()
	estimate, err := spreadInBackground(ctx, residuals, equations, interrupt)
	if errors.Is(err, spread.ErrOverflow) {
		return nil, invalid("%v; rescale the rows or omega", err)
	} else if err != nil {
		return nil, err
	}
	c := &Covariance{Linearisation: *linearisationOf(t), Rank: estimate.Rank, ReducedChiSquare: math.NaN(),
		DegreesOfFreedom: residuals.Count - estimate.Rank}
	if c.DegreesOfFreedom > 0 {
		c.ReducedChiSquare = t.ChiSquare / float64(c.DegreesOfFreedom)
	}
	factor := 1.0
	if variance == EstimatedVariance {
		factor = c.ReducedChiSquare
	}
	c.fill(estimate, t.FreeColumns, factor)
	c.Message = c.describe(residuals.Count, math.IsNaN(factor))
	return c, nil
}

// spreadInBackground keeps this goroutine free for Poll, because a dense factorisation cannot be interrupted.
// The rows must read none of the problem's slices, which may be gone before the goroutine ends.
func spreadInBackground(ctx context.Context, residuals, equations spread.Rows, interrupt func() error) (spread.Estimate, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		estimate spread.Estimate
		err      error
	)
	done := make(chan any, 1)
	go func() {
		defer func() { done <- recover() }()
		estimate, err = spread.Compute(residuals, equations, ctx.Err)
	}()
	ticker := time.NewTicker(watchPeriod)
	defer ticker.Stop()
	for {
		select {
		case cause := <-done:
			if cause != nil {
				panic(cause) // on the caller's goroutine, where it can be recovered
			}
			return estimate, err
		case <-ticker.C:
			if stop := interrupt(); stop != nil {
				return spread.Estimate{}, stop
			}
		}
	}
}

// fill spreads the estimate over all the unknowns. A factor of NaN leaves every variance above 0 undetermined.
func (c *Covariance) fill(estimate spread.Estimate, free []int, factor float64) {
	n := len(c.ActiveBounds)
	c.Matrix, c.StandardErrors = make([]float64, n*n), make([]float64, n)
	for a, j := range free {
		for b, k := range free {
			switch value := estimate.Covariance.At(a, b); {
			case estimate.Undetermined[a] || estimate.Undetermined[b]:
				c.Matrix[j*n+k] = math.NaN()
			case value != 0:
				c.Matrix[j*n+k] = factor * value
			}
		}
		if !vec.Finite(c.Matrix[j*n+j]) {
			c.Matrix[j*n+j] = math.Inf(1)
			c.Undetermined++
		}
		c.StandardErrors[j] = math.Sqrt(c.Matrix[j*n+j])
	}
}

func (c *Covariance) describe(residuals int, noScatter bool) string {
	figures := fmt.Sprintf("residuals: %d, rank: %d, degrees of freedom: %d", residuals, c.Rank, c.DegreesOfFreedom)
	if c.Undetermined == 0 {
		return "Every standard error is finite (" + figures + ")."
	}
	if noScatter {
		return "The standard errors are infinite, because no degree of freedom is left to estimate the residuals' variance (" +
			figures + "). Add data, or give the variances as known."
	}
	var names []string
	for j, deviation := range c.StandardErrors {
		if !vec.Finite(deviation) && len(names) < namedUnknowns {
			names = append(names, fmt.Sprintf("x[%d]", j))
		}
	}
	list := strings.Join(names, ", ")
	if c.Undetermined > len(names) {
		list += fmt.Sprintf(" and %d more", c.Undetermined-len(names))
	}
	return "The data do not determine " + list + ", so the variance there is infinite (" + figures +
		"). Fix or remove an unknown, or add data that depends on it."
}
