package solver_test

import (
	"fmt"
	"math"
	"math/big"
	"slices"
	"testing"

	"malm/solver"
)

// checkTol is what a success promises where rounding or differences put tol out of reach.
const checkTol = 1e-6

// differenceError is the relative error of a central difference, for which a success may allow.
const differenceError = 1e-9

func entry(values vec, k int, absent float64) float64 {
	if values == nil {
		return absent
	}
	return values[k]
}

func largest(values vec) (size float64) {
	for _, value := range values {
		size = max(size, math.Abs(value))
	}
	return size
}

func rowLimits(p *solver.Problem, i int) (low, high float64) {
	if p.CLower == nil && p.CUpper == nil {
		return 0, 0
	}
	return entry(p.CLower, i, -inf), entry(p.CUpper, i, inf)
}

// checkOptimality tests a result against the first derivatives of p. It shares no code with the solver.
func checkOptimality(p *solver.Problem, l level, r *solver.Result) error {
	f, gradient, c, dual, rounding := evaluate(p, l, r.X, r.Multipliers)
	if l == values && p.Objective != nil {
		addGradientError(rounding, p, r.X, f, gradient)
	}
	penalty := 0.0
	for i, value := range c {
		if low, high := rowLimits(p, i); entry(p.Omega, i, 0) > 0 {
			penalty += math.Pow(max(low-value, value-high, 0), 2) / (2 * p.Omega[i])
		}
		if r.Constraints[i] != value {
			return fmt.Errorf("row %d is %g, but is reported as %g", i, value, r.Constraints[i])
		}
	}
	if r.Objective != f || !(math.Abs(r.Penalty-penalty) <= 1e-12*penalty) {
		return fmt.Errorf("f and the penalty are %g and %g, but are reported as %g and %g", f, penalty, r.Objective, r.Penalty)
	}
	slope, size := max(1, largest(gradient)), max(1, math.Abs(f+penalty))
	complementary := func(value, low, high, multiplier float64) bool {
		gap := high - value
		if multiplier > 0 {
			gap = value - low
		}
		return math.Abs(multiplier) <= checkTol*slope || math.Abs(multiplier)*gap <= checkTol*size
	}
	for j, x := range r.X {
		low, high, z := entry(p.XLower, j, -inf), entry(p.XUpper, j, inf), r.BoundMultipliers[j]
		switch {
		case !(low <= x && x <= high):
			return fmt.Errorf("x[%d] = %g is outside [%g, %g]", j, x, low, high)
		case low == high:
		case !(math.Abs(dual[j]-z) <= checkTol*slope+rounding[j]):
			return fmt.Errorf("the dual residual of x[%d] is %g", j, dual[j]-z)
		case !complementary(x, low, high, z):
			return fmt.Errorf("x[%d] = %g in [%g, %g] has the multiplier %g", j, x, low, high, z)
		}
	}
	for i, y := range r.Multipliers {
		low, high := rowLimits(p, i)
		shifted := c[i] + entry(p.Omega, i, 0)*y
		if excess := max(low-shifted, shifted-high); !(excess <= checkTol*max(1, math.Abs(c[i]))) {
			return fmt.Errorf("row %d has the residual %g", i, excess)
		}
		if low < high && !complementary(shifted, low, high, y) {
			return fmt.Errorf("row %d = %g in [%g, %g] has the multiplier %g", i, shifted, low, high, y)
		}
	}
	return nil
}

// addGradientError adds what differences leave in ∇f. It grows with f and its curvature, even where ∇f is 0.
func addGradientError(allowed vec, p *solver.Problem, x vec, f float64, gradient vec) {
	for j := range min(p.N, 20) {
		near, moved, step := slices.Clone(x), make(vec, p.N), 1e-9*(1e-3+math.Abs(x[j]))
		if near[j] += step; near[j] <= entry(p.XUpper, j, inf) && p.Gradient(moved, near) == nil {
			curvature := math.Abs(moved[j]-gradient[j]) / step
			allowed[j] += differenceError * (math.Sqrt(curvature*math.Abs(f)) + 1e-3*curvature*math.Abs(x[j]))
		}
	}
}

// evaluate also returns ∇f − Jᵀy, summed exactly, and what the rounding of y, or differences for J, may leave in it.
func evaluate(p *solver.Problem, l level, x, y vec) (f float64, gradient, c, dual, rounding vec) {
	gradient, c, dual, rounding = make(vec, p.N), make(vec, p.M), make(vec, p.N), make(vec, p.N)
	if p.Objective != nil {
		f, _ = p.Objective(x)
		_ = p.Gradient(gradient, x)
	}
	jacobian := make(vec, p.M*p.N)
	if p.JacobianPattern != nil {
		jacobian = make(vec, len(p.JacobianPattern.Rows))
	}
	if p.M > 0 {
		_, _ = p.Constraints(c, x), p.Jacobian(jacobian, x)
	}
	sums := make([]*big.Float, p.N)
	for j, slope := range gradient {
		sums[j] = exact(slope)
	}
	for k, value := range jacobian {
		i, j := k/p.N, k%p.N
		if p.JacobianPattern != nil {
			i, j = int(p.JacobianPattern.Rows[k]), int(p.JacobianPattern.Columns[k])
		}
		sums[j] = sub(sums[j], mul(exact(value), exact(y[i])))
		rounding[j] += 0x1p-49 * math.Abs(value*y[i])
		if l == values {
			rounding[j] += differenceError * (1 + math.Abs(value) + math.Abs(c[i])) * math.Abs(y[i])
		}
	}
	for j, sum := range sums {
		dual[j], _ = sum.Float64()
	}
	return f, gradient, c, dual, rounding
}

func exact(value float64) *big.Float { return big.NewFloat(value).SetPrec(300) }
func add(a, b *big.Float) *big.Float { return new(big.Float).Add(a, b) }
func sub(a, b *big.Float) *big.Float { return new(big.Float).Sub(a, b) }
func mul(a, b *big.Float) *big.Float { return new(big.Float).Mul(a, b) }
func quo(a, b *big.Float) *big.Float { return new(big.Float).Quo(a, b) }

func TestCheckerRefusesEachBrokenCondition(t *testing.T) {
	e := example{f: "a + b", c: rows{"a"}, cl: vec{1}, lb: vec{0, 2}, x0: vec{3, 3}}
	claim := func(a, b, y, za, zb float64) *solver.Result {
		return &solver.Result{X: vec{a, b}, Objective: a + b, Constraints: vec{a}, Multipliers: vec{y}, BoundMultipliers: vec{za, zb}}
	}
	if err := checkOptimality(e.problem(), hessians, claim(1, 2, 1, 0, 1)); err != nil {
		t.Fatal(err)
	}
	for name, r := range map[string]*solver.Result{
		"not stationary": claim(1, 2, 0.9, 0, 1), "row violated": claim(0.9, 2, 1, 0, 1), "bound violated": claim(1, 1.9, 1, 0, 1),
		"row not active": claim(1.1, 2, 1, 0, 1), "bound not active": claim(1, 2.1, 1, 0, 1), "wrong sign": claim(1, 2, 2, -1, 1),
	} {
		if checkOptimality(e.problem(), hessians, r) == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}
