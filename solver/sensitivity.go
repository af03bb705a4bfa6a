package solver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"malm/internal/memory"
	"malm/solver/internal/deriv"
	"malm/solver/internal/kkt"
	"malm/solver/internal/sensitivity"
	"malm/solver/internal/vec"
)

const (
	// nearChange is the share of a parameter within which a change of the active limits is reported.
	nearChange = 1e-3
	// A point is no solution if a Newton step from it is longer than farPoint·√tol, relative to its size.
	farPoint = 10
)

// Changes lists Count ways in which a problem may change. Each has a variable t of its own.
// The matrices have a row for each change, and nil means 0.
type Changes struct {
	Count int
	// Parameters is memory that the problem's functions read. The t of change k is Parameters[k], if that exists.
	// Unless Gradient is given, it is moved a little to take differences, and is put back.
	Parameters []float64
	// Objective, Gradient and Constraints are the derivatives in t of f, of ∇f − Jᵀy and of c, while x and y stay at
	// the solution. They replace the differences, for a caller who knows them, and have rows of 1, N and M values.
	Objective, Gradient, Constraints []float64
	// Omega is the derivative of ω in t, with rows of M values.
	Omega []float64
}

// Doubt is a set of reasons not to rely on a Sensitivity.
type Doubt uint8

const (
	// NearChange means that a limit is about to become active or inactive. Beyond that, the derivatives are others.
	NearChange Doubt = 1 << iota
	// DependentLimits means that the active hard limits are redundant. The derivatives of x hold, but the multipliers
	// and their derivatives are not unique.
	DependentLimits
	// ContradictoryLimits means that they cannot all follow some change. Its derivatives are NaN.
	ContradictoryLimits
	// NotIsolated means that other points nearby may be as good. The derivatives are NaN, or may be mere noise.
	NotIsolated
)

// Sensitivity holds the derivatives of a solution, with a row for each change. Its slices belong to the caller.
type Sensitivity struct {
	// These are the derivatives of the fields of Result. That of a fixed variable's multiplier is NaN.
	X, Multipliers, BoundMultipliers, Objective, Penalty []float64
	// Below ≤ 0 and Above ≥ 0 are how far each t can move, to first order, before the active limits change.
	Below, Above []float64
	// ActiveBounds and ActiveRows are as in Linearisation.
	ActiveBounds, ActiveRows []int8
	Doubts                   Doubt
	// Message explains the doubts.
	Message string
}

// Sensitivity returns the derivatives of a solution, which Result.WarmStart gives. One factorisation serves all changes.
//
// It needs the Hessian, and takes a missing one from differences: in HessianPattern if there is no Hessian at all, and
// otherwise dense. A point that does not solve the problem is refused. The context, Poll and MaxTime end it with an error.
func (s *Solver) Sensitivity(ctx context.Context, problem *Problem, at Start, changes Changes) (*Sensitivity, error) {
	if err := validate(problem, &at, &s.Options, nil); err != nil {
		return nil, err
	}
	if lossOf(problem, &s.Options) != nil {
		return nil, fmt.Errorf("%w: a solution under a robust loss cannot be differentiated", ErrInvalid)
	}
	budget, err := admitChanges(problem, &changes, &s.Options)
	if err == nil {
		err = cmp.Or(checkSolution(problem, &at), checkChanges(problem, &changes))
	}
	if err != nil {
		return nil, err
	}
	var interruption error
	watch := s.watch(ctx)
	interrupt := func() error {
		if interruption == nil {
			interruption = watch()
		}
		return interruption
	}
	resources := kkt.Options{Threads: memory.Workers(s.Options.Threads), MaxBytes: budget, Factorizations: 3,
		Poll: func() bool { return interrupt() != nil }}
	rates, err := sensitivity.At(problem.definition(), at.X, at.Multipliers, at.BoundMultipliers, sensitivity.Changes(changes), resources, interrupt)
	switch refused := refusal(err); {
	case interruption != nil:
		return nil, interruption
	case refused != nil:
		return nil, refused
	case errors.Is(err, ErrUndefined):
		return nil, fmt.Errorf("%w: at x, %w", ErrInvalid, err)
	case err != nil:
		return nil, err
	case !rates.Flat && !(rates.Distance <= max(nearChange, farPoint*math.Sqrt(s.Options.Tol))):
		return nil, invalid("x does not solve this problem, since a Newton step moves it by %.2g of its size; "+
			"give the functions, parameters, limits, omega and tol of the solve", rates.Distance)
	}
	return sensitivityOf(rates, problem.N, changes.Parameters), nil
}

func checkSolution(p *Problem, at *Start) error {
	if len(at.Multipliers) != p.M || !vec.AllFinite(at.Multipliers) {
		return invalid("the derivatives of a solution need its %d multipliers, all finite", p.M)
	}
	return checkWithinBounds(p, at.X)
}

func checkChanges(p *Problem, c *Changes) error {
	if len(c.Parameters) > c.Count {
		return invalid("there are %d parameters, but only %d changes", len(c.Parameters), c.Count)
	}
	for _, part := range []struct {
		name   string
		values []float64
		length int
	}{
		{"parameters", c.Parameters, len(c.Parameters)}, {"the changes of the objective", c.Objective, c.Count},
		{"the changes of the gradient", c.Gradient, c.Count * p.N}, {"the changes of the constraints", c.Constraints, c.Count * p.M},
		{"the changes of omega", c.Omega, c.Count * p.M},
	} {
		if err := checkLength(part.name, part.values, part.length); err != nil {
			return err
		}
		if k := slices.IndexFunc(part.values, func(value float64) bool { return !vec.Finite(value) }); k >= 0 {
			return invalid("value %d of %s is %v; it must be finite", k, part.name, part.values[k])
		}
	}
	return nil
}

// admitChanges returns the bytes that are left for the factorisation, or refuses the problem.
func admitChanges(p *Problem, c *Changes, options *Options) (int64, error) {
	if c.Count < 0 {
		return 0, invalid("the count of changes is %d; it must be 0 or more", c.Count)
	}
	e := firstOrderExtent(p)
	if sensitivity.IsDense(p.definition()) {
		e.hessian, e.dense = e.n*(e.n+1)/2, true
	} else {
		e.hessian = float64(len(p.HessianPattern.Rows))
	}
	order := e.n + e.m
	needed := e.storageBytes() + e.differenceBytes(p) + deriv.JacobianBytes(1, order, order) +
		deriv.JacobianBytes(e.n, e.n, 2*e.hessian) + 2*bytesPerEntry*e.hessian + floatBytes*float64(c.Count)*(order+e.n+8)
	return e.admit(needed, 2*floatBytes*order*order, options, nil)
}

func sensitivityOf(r *sensitivity.Rates, n int, parameters []float64) *Sensitivity {
	s := &Sensitivity{X: r.X, Multipliers: r.Multipliers, BoundMultipliers: r.BoundMultipliers, Objective: r.Objective, Penalty: r.Penalty,
		Below: make([]float64, len(r.Below)), Above: make([]float64, len(r.Above)), ActiveBounds: r.Sides[:n:n], ActiveRows: r.Sides[n:]}
	for k := range s.Below {
		s.Below[k], s.Above[k] = r.Below[k].Step, r.Above[k].Step
	}
	var findings []string
	note := func(doubt Doubt, format string, values ...any) {
		s.Doubts |= doubt
		findings = append(findings, fmt.Sprintf(format, values...))
	}
	const isolate = " Add a term that picks one, such as a small multiple of ‖x‖²."
	if r.Singular {
		note(NotIsolated, "There are no derivatives, because x is not an isolated minimiser: nearby points are as good."+isolate)
	} else if r.Flat {
		note(NotIsolated, "The derivatives may be noise, because within the errors of the Hessian nearby points are as good as x."+isolate)
	}
	if r.Blocked != nil {
		note(ContradictoryLimits, "Parameter %d has no derivatives, because the active limits cannot all follow it (%d such in all). "+
			"Remove the redundant rows, or give them omega > 0.", r.Blocked[0], len(r.Blocked))
	} else if r.Dependent {
		note(DependentLimits, "The active limits are redundant, so the multipliers and their derivatives are not unique. With omega > 0 they are.")
	}
	if k, event, share := nearestEvent(r, parameters); r.Weak != nil && !r.Dependent {
		note(NearChange, "The active set is about to change: %s is at its limit without a multiplier (%d such in all). "+
			"The derivatives hold on one side only.", limitName(r.Weak[0], n), len(r.Weak))
	} else if share <= nearChange {
		verb := "reaches"
		if r.Sides[event.Limit] != 0 {
			verb = "leaves"
		}
		note(NearChange, "The active set is about to change: %s %s its limit when parameter %d moves by %+.2g. The derivatives hold only that far.",
			limitName(event.Limit, n), verb, k, event.Step)
	}
	if s.Message = strings.Join(findings, " "); s.Doubts == 0 {
		s.Message = "The derivatives exist, and no limit is about to become active or inactive."
	}
	return s
}

// nearestEvent compares each step with its parameter, or with 1 if that is 0.
func nearestEvent(r *sensitivity.Rates, parameters []float64) (change int, nearest sensitivity.Event, share float64) {
	share = math.Inf(1)
	for k, parameter := range parameters {
		size := sensitivity.ParameterSize(parameter)
		for _, event := range []sensitivity.Event{r.Below[k], r.Above[k]} {
			// A multiplier that is not unique may reach 0 while another takes its place.
			if own := math.Abs(event.Step) / size; own < share && !(r.Dependent && r.Sides[event.Limit] != 0) {
				change, nearest, share = k, event, own
			}
		}
	}
	return change, nearest, share
}

func limitName(place, n int) string {
	if place < n {
		return fmt.Sprintf("x[%d]", place)
	}
	return fmt.Sprintf("row %d", place-n)
}
