package driver

import (
	"malm/solver/internal/hessian"
	"malm/solver/internal/kkt"
	"malm/solver/internal/nlp"
	"malm/solver/internal/sparse"
)

// Analysis is what depends only on a problem's sizes and patterns, and so serves many solves.
type Analysis struct {
	Shape
	jacobian, hessian sparse.Layout
	// curvature is the pattern of the Hessian in the Newton system, estimates included.
	curvature sparse.Pattern
	factors   *kkt.System
	// storage holds a solve's vectors. Like limits, it is kept only to save the next solve from allocating.
	storage []float64
	limits  []nlp.Limit
}

// Shape is a problem's sizes, and the forms of its derivatives.
type Shape struct {
	N, M                        int
	DenseJacobian, DenseHessian bool
	Source                      hessian.Source
}

// ShapeOf looks at the patterns only to see whether there are any.
func ShapeOf(d *nlp.Definition) Shape {
	source := hessian.SourceOf(d)
	return Shape{N: d.N, M: d.M, Source: source, DenseJacobian: d.JacobianPattern == nil,
		DenseHessian: d.HessianPattern == nil && (d.Hessian != nil || source == hessian.DenseSecant)}
}

// Remembers reports whether these are the sizes and the patterns of the last solve, and so are valid. a may be nil.
func (a *Analysis) Remembers(n, m int, jacobian, hessian *nlp.Pattern) bool {
	remembers := func(layout *sparse.Layout, pattern *nlp.Pattern) bool {
		return pattern == nil || layout.Remembers(pattern.Rows, pattern.Columns)
	}
	return a != nil && a.N == n && a.M == m && remembers(&a.jacobian, jacobian) && remembers(&a.hessian, hessian)
}

func (a *Analysis) serves(d *nlp.Definition) bool {
	matches := func(layout *sparse.Layout, pattern *nlp.Pattern) bool {
		return pattern == nil || layout.Matches(pattern.Rows, pattern.Columns)
	}
	return a != nil && a.Shape == ShapeOf(d) && matches(&a.jacobian, d.JacobianPattern) &&
		matches(&a.hessian, d.HessianPattern) && (a.DenseHessian || d.HessianPattern != nil || a.hessian.Count == 0)
}

func analyse(d *nlp.Definition, options kkt.Options) (a *Analysis, err error) {
	a = &Analysis{Shape: ShapeOf(d), jacobian: d.JacobianLayout()}
	switch {
	case a.DenseHessian:
		a.hessian = sparse.DenseLower(d.N)
	case d.HessianPattern != nil:
		a.hessian = sparse.Compress(d.N, d.HessianPattern.Rows, d.HessianPattern.Columns, true)
	default:
		a.hessian = sparse.Compress(d.N, nil, nil, true)
	}
	if a.curvature = a.hessian.Pattern; a.Source == hessian.DenseSecant && !a.DenseHessian {
		a.curvature = sparse.DenseLower(d.N).Pattern
	}
	if a.factors, err = kkt.New(a.curvature, a.jacobian.Pattern, options); err != nil {
		return nil, err
	}
	return a, nil
}
