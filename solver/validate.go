package solver

import (
	"cmp"
	"fmt"
	"math"

	"malm/solver/internal/driver"
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// maxOrder bounds N + M, so that indices of the Newton system fit in 32 bits with room to spare.
const maxOrder = 1 << 28

func invalid(format string, values ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, values...))
}

// validate checks everything that can be checked without calling the problem's functions. earlier may be nil.
func validate(p *Problem, start *Start, options *Options, earlier *driver.Analysis) error {
	if err := options.check(); err != nil {
		return err
	}
	if p == nil {
		return invalid("the problem is nil")
	}
	patterns := checkPatterns
	if earlier.Remembers(p.N, p.M, (*nlp.Pattern)(p.JacobianPattern), (*nlp.Pattern)(p.HessianPattern)) {
		patterns = func(*Problem) error { return nil }
	}
	for _, check := range []func(*Problem) error{checkSizes, checkLimits, patterns, checkScales} {
		if err := check(p); err != nil {
			return err
		}
	}
	for i, omega := range p.Omega {
		if !(omega >= 0 && vec.Finite(omega)) {
			return invalid("omega[%d] is %v; it must be finite and 0 or more", i, omega)
		}
		if omega > 0 && options.Method == ALM {
			return invalid("method alm needs omega = 0, but omega[%d] is %v; use method malm or paper", i, omega)
		}
	}
	return checkStart(p, start)
}

func checkSizes(p *Problem) error {
	switch {
	case p.N < 1 || p.M < 0:
		return invalid("n is %d and m is %d; n must be 1 or more, and m 0 or more", p.N, p.M)
	case p.N > maxOrder || p.M > maxOrder-p.N:
		return fmt.Errorf("%w: n is %d and m is %d; their sum is limited to %d", ErrTooLarge, p.N, p.M, maxOrder)
	case p.M > 0 && p.Constraints == nil:
		return invalid("m is %d, but there is no constraints function", p.M)
	case p.Objective == nil && p.Gradient != nil:
		return invalid("there is a gradient, but no objective")
	case p.Objective == nil && p.BatchObjective != nil:
		return invalid("there is a batch_objective, but no objective")
	case p.RowGaps != nil && len(p.RowGaps) != p.M:
		return invalid("row_gaps has length %d, expected %d", len(p.RowGaps), p.M)
	case p.ObjectiveGaps&^NoHessian != 0:
		return invalid("objective_gaps is %d; only the Hessian can leave out the objective", p.ObjectiveGaps)
	}
	for i, gap := range p.RowGaps {
		if gap&^(NoJacobian|NoHessian|Linear) != 0 {
			return invalid("row_gaps[%d] is %d, which holds an unknown flag", i, gap)
		}
	}
	return checkLength("omega", p.Omega, p.M)
}

func checkLength(name string, values []float64, length int) error {
	if values != nil && len(values) != length {
		return invalid("%s has length %d, expected %d", name, len(values), length)
	}
	return nil
}

func checkLimits(p *Problem) error {
	if err := checkInterval("bound", "variable", p.VariableNames, p.XLower, p.XUpper, p.N); err != nil {
		return err
	}
	return checkInterval("limit", "row", p.RowNames, p.CLower, p.CUpper, p.M)
}

func checkInterval(kind, owner string, names []string, lower, upper []float64, length int) error {
	if lower == nil && upper == nil {
		return nil
	}
	if lower != nil && len(lower) != length || upper != nil && len(upper) != length {
		return invalid("the %ss' %ss have lengths %d and %d, expected %d", owner, kind, len(lower), len(upper), length)
	}
	for k := range length {
		if k < len(lower) && k < len(upper) && lower[k] <= upper[k] && lower[k] < NoLimit && upper[k] > -NoLimit {
			continue
		}
		switch low, high := nlp.LimitAt(lower, k, -1), nlp.LimitAt(upper, k, 1); {
		case math.IsNaN(low) || math.IsNaN(high):
			return invalid("a %s of %s %s is NaN; use an infinity for no %[1]s", kind, owner, label(names, k))
		case low > high:
			return invalid("the lower %s of %s %s, %v, is above its upper %[1]s, %[5]v", kind, owner, label(names, k), low, high)
		case low >= NoLimit || high <= -NoLimit:
			return invalid("the %ss of %s %s are [%v, %v], which no value can meet", kind, owner, label(names, k), low, high)
		}
	}
	return nil
}

func checkScales(p *Problem) error {
	check := func(name string, scales []float64, length int) error {
		for k, scale := range scales {
			if !(scale >= 0 && vec.Finite(scale)) {
				return invalid("%s[%d] is %v; it must be finite and above 0, or 0 for the solver's own estimate", name, k, scale)
			}
		}
		return checkLength(name, scales, length)
	}
	if !(p.ObjectiveScale >= 0 && vec.Finite(p.ObjectiveScale)) {
		return invalid("objective_scale is %v; it must be finite and above 0, or 0 for the solver's own estimate", p.ObjectiveScale)
	}
	return cmp.Or(check("x_scale", p.XScale, p.N), check("row_scale", p.RowScale, p.M),
		check("absolute_step", p.AbsoluteStep, p.N), check("relative_step", p.RelativeStep, p.N))
}

func checkPatterns(p *Problem) error {
	if err := checkPattern("Jacobian", p.JacobianPattern, p.M, p.N); err != nil {
		return err
	}
	return checkPattern("Hessian", p.HessianPattern, p.N, p.N)
}

func checkPattern(name string, pattern *Pattern, rows, columns int) error {
	if pattern == nil {
		return nil
	}
	if len(pattern.Rows) != len(pattern.Columns) {
		return invalid("the %s's pattern has %d row indices and %d column indices", name, len(pattern.Rows), len(pattern.Columns))
	}
	listed := pattern.Columns[:len(pattern.Rows)]
	for k, row := range pattern.Rows {
		if column := listed[k]; uint(row) >= uint(rows) || uint(column) >= uint(columns) { // a negative one wraps around
			return invalid("entry %d of the %s's pattern has the index (%d, %d), outside the %d×%d matrix",
				k, name, row, column, rows, columns)
		}
	}
	return nil
}

func checkStart(p *Problem, start *Start) error {
	if len(start.X) != p.N {
		return invalid("x0 has length %d, expected %d", len(start.X), p.N)
	}
	for j, x := range start.X {
		if !vec.Finite(x) {
			return invalid("x0[%d] is %v; it must be finite", j, x)
		}
	}
	if !(start.OmegaTilde >= 0 && vec.Finite(start.OmegaTilde) && start.Barrier >= 0 && vec.Finite(start.Barrier)) {
		return invalid("the warm start's omega_tilde is %v and its barrier %v; both must be finite and 0 or more",
			start.OmegaTilde, start.Barrier)
	}
	if err := checkLength("the warm start's multipliers", start.Multipliers, p.M); err != nil {
		return err
	}
	return checkLength("the warm start's bound_multipliers", start.BoundMultipliers, p.N)
}
