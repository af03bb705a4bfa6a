package solver

import (
	"malm/solver/internal/kkt"
	"malm/solver/internal/sparse"
)

// analysis is what depends only on a problem's sizes and patterns, and so serves many solves.
type analysis struct {
	shape
	jacobian, hessian sparse.Layout
	// curvature is the pattern of the Hessian in the Newton system, estimates included.
	curvature sparse.Pattern
	system    *kkt.System
	// storage holds a solve's vectors. Like limits, it is kept only to save the next solve from allocating.
	storage []float64
	limits  []limit
}

type shape struct {
	n, m                        int
	denseJacobian, denseHessian bool
	source                      hessianSource
}

func shapeOf(p *Problem) shape {
	source := hessianSourceOf(p)
	return shape{n: p.N, m: p.M, source: source, denseJacobian: p.JacobianPattern == nil,
		denseHessian: p.HessianPattern == nil && (p.Hessian != nil || source == denseSecant)}
}

func (a *analysis) serves(p *Problem) bool {
	matches := func(layout *sparse.Layout, pattern *Pattern) bool {
		return pattern == nil || layout.Matches(pattern.Rows, pattern.Columns)
	}
	return a != nil && a.shape == shapeOf(p) && matches(&a.jacobian, p.JacobianPattern) &&
		matches(&a.hessian, p.HessianPattern) && (a.denseHessian || p.HessianPattern != nil || a.hessian.Count == 0)
}

func analyse(p *Problem, options kkt.Options) (a *analysis, err error) {
	a = &analysis{shape: shapeOf(p)}
	if a.denseJacobian {
		a.jacobian = sparse.Dense(p.M, p.N)
	} else {
		a.jacobian = sparse.Compress(p.M, p.JacobianPattern.Rows, p.JacobianPattern.Columns, false)
	}
	switch {
	case a.denseHessian:
		a.hessian = sparse.DenseLower(p.N)
	case p.HessianPattern != nil:
		a.hessian = sparse.Compress(p.N, p.HessianPattern.Rows, p.HessianPattern.Columns, true)
	default:
		a.hessian = sparse.Compress(p.N, nil, nil, true)
	}
	if a.curvature = a.hessian.Pattern; a.source == denseSecant && !a.denseHessian {
		a.curvature = sparse.DenseLower(p.N).Pattern
	}
	a.system, err = kkt.New(a.curvature, a.jacobian.Pattern, options)
	return a, err
}
