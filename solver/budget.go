package solver

import (
	"fmt"
	"math"
	"slices"

	"malm/internal/memory"
	"malm/solver/internal/deriv"
	"malm/solver/internal/driver"
	"malm/solver/internal/hessian"
	"malm/solver/internal/loss"
	"malm/solver/internal/nlp"
	"malm/solver/internal/spread"
	"malm/solver/internal/vec"
)

// What a solve allocates outside the factorisation and the estimates of derivatives, rounded up.
const (
	floatBytes    = 8
	bytesPerLine  = 480
	bytesPerEntry = 40
	// patternBytes of those map a pattern to the method's order.
	patternBytes = 12
)

// extent holds a problem's sizes and numbers of entries as floats, whose products cannot overflow.
type extent struct {
	n, m, jacobian, hessian float64
	// dense says that patterns would make the problem smaller.
	dense bool
	// unlisted counts the entries of a Jacobian without a pattern.
	unlisted float64
}

func firstOrderExtent(p *Problem) extent {
	e := extent{n: float64(p.N), m: float64(p.M), dense: p.JacobianPattern == nil && p.M > 0}
	if e.jacobian = e.n * e.m; p.JacobianPattern != nil {
		e.jacobian = float64(len(p.JacobianPattern.Rows))
	} else {
		e.unlisted = e.jacobian
	}
	return e
}

// factorBudget returns the bytes that are left for the factorisation, or refuses the problem.
func factorBudget(p *Problem, s driver.Shape, options *Options, grant *memory.Grant) (int64, error) {
	e := firstOrderExtent(p)
	if s.DenseHessian {
		e.hessian, e.dense = e.n*(e.n+1)/2, true
	} else if p.HessianPattern != nil {
		e.hessian = float64(len(p.HessianPattern.Rows))
	}
	needed := e.storageBytes() + e.differenceBytes(p) + e.estimateBytes(s.Source) + e.lossBytes(p, options)
	if s.Source == hessian.DenseSecant && maySeeSQP(p, options) {
		needed += floatBytes * hessian.PartitionedFloats(e.n, e.m)
	}
	if options.CheckDerivatives {
		needed += deriv.CheckBytes(e.n, e.m, e.jacobian+e.hessian) + floatBytes*e.hessian
	}
	return e.admit(needed, 2*floatBytes*(e.n+e.m)*(e.n+e.m), options, grant)
}

// maySeeSQP is false for the usual fit. With soft rows, SQP runs only on request, or after a warm start with limits.
func maySeeSQP(p *Problem, options *Options) bool {
	return options.Method == SQP || vec.MaxAbs(p.Omega) == 0 || p.definition().CountLimits() > 0
}

// admitFit refuses a fit whose linearisation does not fit in memory, with its covariance if that is wanted.
func admitFit(p *Problem, options *Options, covariance bool) error {
	e := firstOrderExtent(p)
	needed := e.storageBytes() + e.differenceBytes(p) + e.lossBytes(p, options)
	if covariance {
		needed += spread.Bytes(e.n) + floatBytes*e.n*e.n
	}
	_, err := e.admit(needed, 0, options, nil)
	return err
}

func (e extent) storageBytes() float64 {
	return bytesPerLine*(e.n+e.m) + bytesPerEntry*(e.jacobian+e.hessian) - patternBytes*e.unlisted
}

func (e extent) lossBytes(p *Problem, options *Options) float64 {
	if lossOf(p, options) == nil {
		return 0
	}
	return loss.BytesPerRow * e.m
}

// differenceBytes is for the first derivatives that the problem leaves out, their errors, and the values that are kept.
func (e extent) differenceBytes(p *Problem) (bytes float64) {
	gradient := p.Objective != nil && p.Gradient == nil
	jacobian := e.jacobian > 0 && (p.Jacobian == nil || slices.ContainsFunc(p.RowGaps, func(gap Gap) bool { return gap&NoJacobian != 0 }))
	if gradient {
		bytes += deriv.JacobianBytes(e.n, 1, e.n) + floatBytes*e.n
	}
	if jacobian {
		bytes += deriv.JacobianBytes(e.n, e.m, e.jacobian) + floatBytes*e.jacobian + nlp.SourceBytes(p.N, p.M, true, p.BatchConstraints != nil)
	}
	if p.Hessian == nil || gradient || jacobian {
		bytes += nlp.SourceBytes(p.N, 1, gradient, p.BatchObjective != nil) + nlp.SourceBytes(p.N, p.M, jacobian, false)
	}
	if !jacobian { // differences bring their own meter of noise
		bytes += deriv.MeterBytes(e.n, e.m)
	}
	return bytes + deriv.MeterBytes(e.n, 1)
}

// estimateBytes is for what stands in for a missing Hessian.
func (e extent) estimateBytes(source hessian.Source) float64 {
	given, probe := floatBytes*e.hessian, floatBytes*e.jacobian
	switch source {
	case hessian.Differenced:
		return given + probe + deriv.HessianBytes(e.n, e.hessian)
	case hessian.DenseSecant: // differences may take over from it, and a sparse given part is spread over the whole triangle
		triangle := e.n * (e.n + 1) / 2
		return given + probe + deriv.HessianBytes(e.n, triangle) + 2*floatBytes*triangle + bytesPerEntry*max(0, triangle-e.hessian)
	case hessian.LimitedSecant: // the pairs, and the Newton system's solution for each of their vectors
		return given + 2*floatBytes*((hessian.Pairs+1)*e.n+hessian.Pairs*(e.n+e.m))
	default:
		return 0
	}
}

// admit returns the bytes that are left beside those needed, of which about wanted would be of use.
func (e extent) admit(needed, wanted float64, options *Options, grant *memory.Grant) (int64, error) {
	limit := options.MaxMemory
	if limit == 0 {
		limit = grant.Available(needed + wanted)
	}
	if needed < limit && e.jacobian+e.hessian+e.n+e.m < math.MaxInt32 {
		return int64(min(limit-needed+1, 1<<62)), nil
	}
	remedy := "raise max_memory if the machine has more"
	if e.dense {
		remedy = "its derivatives are dense, so give sparse patterns for them"
	}
	return 0, fmt.Errorf("%w: with %.0f entries in the Jacobian and %.0f in the Hessian it needs %s, and the limits are %s and %d entries; %s",
		ErrTooLarge, e.jacobian, e.hessian, memory.Text(needed), memory.Text(limit), math.MaxInt32, remedy)
}
