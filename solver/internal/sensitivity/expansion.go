package sensitivity

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"malm/solver/internal/deriv"
	"malm/solver/internal/hessian"
	"malm/solver/internal/nlp"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// givenError is the relative error of a given Hessian, and errorMargin covers an estimate of any other error.
const givenError, errorMargin = 1e-14, 4

// expansion is the problem to second order at one point, in the user's units. A solve is content with a rough H,
// but here each of its digits is one of the answer's.
type expansion struct {
	nlp.Problem
	at, probe nlp.Point
	// slope is ∇f − Jᵀy.
	slope []float64
	// h and its errors follow lower.
	lower      sparse.Pattern
	h, hErrors []float64
	// second is nil if all first derivatives are given.
	second *secondDifferences
}

// IsDense reports whether H is taken as a full matrix. A pattern covers only what a partial Hessian gives.
func IsDense(d *nlp.Definition) bool {
	return d.HessianPattern == nil || d.Hessian != nil && hessian.SourceOf(d) != hessian.Given
}

func expand(d *nlp.Definition, x, y []float64, interrupt func() error) (*expansion, error) {
	jacobian, lower := d.JacobianLayout(), sparse.Layout{}
	if IsDense(d) {
		lower = sparse.DenseLower(d.N)
	} else {
		lower = sparse.Compress(d.N, d.HessianPattern.Rows, d.HessianPattern.Columns, true)
	}
	e := &expansion{lower: lower.Pattern}
	e.Given, e.Model = d, nlp.Model{Functions: d.Functions, N: d.N, M: d.M, JacobianLayout: &jacobian, HessianLayout: &lower,
		EstimatedRows: d.NoJacobian, Interrupt: interrupt, Changing: true}
	var sizes vec.Pool
	e.reserve(&sizes)
	e.reserve(&vec.Pool{Storage: make([]float64, sizes.Used)})
	e.Place(&e.at, nlp.Start{X: x})
	copy(e.at.X, x)
	copy(e.at.Y, y)
	// The forward differences test the steps, and the later ones are checked against them.
	err := e.Evaluate(&e.at)
	for err == nil && e.CanSharpen() {
		e.Sharpen()
		err = e.Derivatives(&e.at)
	}
	if errors.Is(err, nlp.ErrUndefined) {
		return nil, fmt.Errorf("%s: %w", e.Undefined(), err)
	} else if err != nil {
		return nil, err
	}
	return e, e.weigh()
}

// weigh forms all that depends on y.
func (e *expansion) weigh() (err error) {
	e.FormSlope(e.slope, &e.at, 1, e.at.Y)
	if e.Estimates() {
		e.second, err = newSecondDifferences(e)
	}
	if err == nil {
		err = e.formHessian()
	}
	if errors.Is(err, nlp.ErrUndefined) {
		err = fmt.Errorf("the differences for the Hessian: %w", err)
	}
	return err
}

func (e *expansion) reserve(pool *vec.Pool) {
	e.Reserve(pool)
	e.ReservePoint(pool, &e.at)
	e.ReservePoint(pool, &e.probe)
	pool.Take(e.N, &e.slope)
	pool.Take(len(e.lower.Index), &e.h, &e.hErrors)
}

func (e *expansion) formHessian() error {
	if hessian.SourceOf(e.Given) == hessian.Given {
		err := e.GivenHessian(e.h, e.at.X, 1, e.at.Y)
		for k, value := range e.h {
			e.hErrors[k] = givenError * math.Abs(value)
		}
		if !errors.Is(err, nlp.ErrUndefined) { // as x^1.5 is on its bound, where the value does not matter
			return err
		}
	}
	if e.second != nil {
		return e.second.fillHessian()
	}
	var rows, columns []int32
	for i := range int32(e.N) {
		for _, j := range e.lower.Line(int(i)) {
			rows, columns = append(rows, i, j), append(columns, j, i)
		}
	}
	full := sparse.Compress(e.N, rows, columns, false)
	values, errs, err := difference(full.Pattern, e.Box, e.slopeAt, e.at.X, e.slope)
	if err != nil {
		return err
	}
	for k := range e.h { // each entry was read twice, and in bad units one reading may be worthless
		better, other := full.Slot[2*k], full.Slot[2*k+1]
		if errs[other] < errs[better] {
			better = other
		}
		e.h[k], e.hErrors[k] = values[better], errorMargin*errs[better]
	}
	return nil
}

func (e *expansion) slopeAt(out, x []float64) error {
	err := e.DerivativesAt(&e.probe, x)
	e.FormSlope(out, &e.probe, 1, e.at.Y)
	return err
}

// difference returns the derivatives of f, whose value at x is fx, and their errors.
func difference(pattern sparse.Pattern, box deriv.Box, f deriv.Function, x, fx []float64) (values, errs []float64, err error) {
	values, errs, x = make([]float64, len(pattern.Index)), make([]float64, len(pattern.Index)), slices.Clone(x)
	differences := deriv.NewJacobian(pattern, len(x), nil, box, x)
	differences.Audit()
	if err = differences.Estimate(values, errs, f, x, fx, deriv.Forward); err == nil {
		err = differences.Estimate(values, errs, f, x, fx, deriv.Extrapolated)
	}
	return values, errs, err
}

// partials fills force with the rates of ∇f − Jᵀy and of c under change k, while x and y stay. It returns that of f.
func (e *expansion) partials(force []float64, changes Changes, k int) (objective float64, err error) {
	if changes.Gradient == nil && k < len(changes.Parameters) {
		if objective, err = e.differenceIn(&changes.Parameters[k], force); err != nil {
			err = fmt.Errorf("the differences in parameter %d: %w", k, err)
		}
		return objective, err
	}
	clear(force)
	copy(force, row(changes.Gradient, k, e.N))
	copy(force[e.N:], row(changes.Constraints, k, e.M))
	if changes.Objective != nil {
		objective = changes.Objective[k]
	}
	return objective, e.Interrupt()
}

// differenceIn is partials for a parameter that the functions read.
func (e *expansion) differenceIn(parameter *float64, force []float64) (objective float64, err error) {
	centre := *parameter
	defer func() { *parameter = centre }()
	withParameter := func(out, value []float64) error {
		*parameter = value[0]
		copy(e.probe.X, e.at.X)
		copy(out, e.slope)
		err := e.Interrupt()
		if err == nil {
			err = e.Values(&e.probe)
		}
		if err == nil && e.second == nil {
			err = e.slopeAt(out[:e.N], e.at.X)
		}
		copy(out[e.N:], e.probe.C)
		out[e.N+e.M] = e.probe.F
		return err
	}
	values := slices.Concat(e.slope, e.at.C, []float64{e.at.F})
	free := deriv.Box{Lower: []float64{math.Inf(-1)}, Upper: []float64{math.Inf(1)}}
	rates, _, err := difference(sparse.Dense(len(values), 1).Pattern, free, withParameter, []float64{centre}, values)
	if *parameter = centre; err == nil && e.second != nil {
		err = e.second.fillMixed(rates, parameter)
	}
	copy(force, rates)
	return rates[len(force)], err
}

// eachEntry visits the entries of H's lower triangle and then those of J, at their places in the Newton matrix.
func (e *expansion) eachEntry(visit func(slot, row, column int, value float64)) {
	for i := range e.N {
		for k := e.lower.Start[i]; k < e.lower.Start[i+1]; k++ {
			visit(int(k), i, int(e.lower.Index[k]), e.h[k])
		}
	}
	layout := e.JacobianLayout
	for i := range e.M {
		for k := layout.Start[i]; k < layout.Start[i+1]; k++ {
			visit(len(e.h)+int(k), e.N+i, int(layout.Index[k]), e.at.J[k])
		}
	}
}

// addProduct adds [H Jᵀ; J 0]·v.
func (e *expansion) addProduct(out, v []float64) {
	e.eachEntry(func(_, row, column int, value float64) {
		if out[row] += value * v[column]; row != column {
			out[column] += value * v[row]
		}
	})
}
