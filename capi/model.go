package main

// #include "state.h"
import "C"

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"runtime"
	"runtime/cgo"
	"strings"
	"unsafe"

	"malm/nl"
	"malm/solver"
)

// loadedModel is the Go half of a malm_model, whose pointers lead into Go's pinned memory.
type loadedModel struct {
	*nl.Model
	stated *solver.Problem
	pins   runtime.Pinner
}

func modelOf(model *C.malm_model) *loadedModel {
	return cgo.Handle(model.handle).Value().(*loadedModel)
}

//export goReadModel
func goReadModel(state *C.malm_solver, path *C.char, options *C.malm_nl_options, out *C.malm_model) (code C.int) {
	defer guard(state, &code)
	model, err := nl.Read(C.GoString(path), nl.Options{Objective: int(options.objective),
		RelaxIntegers: options.relax_integers != 0, NoHessian: options.no_hessian != 0, Libraries: C.GoString(options.libraries)})
	if err != nil {
		if code = refuse(state, err); errors.Is(err, nl.ErrFormat) || errors.Is(err, nl.ErrUnsupported) || errors.As(err, new(*fs.PathError)) {
			return C.MALM_INVALID_INPUT
		}
		return code
	}
	loaded := &loadedModel{Model: model}
	loaded.describe(out)
	out.handle = C.size_t(cgo.NewHandle(loaded))
	setMessage(state, strings.Join(model.Notes, "\n"))
	return 0
}

//export goFreeModel
func goFreeModel(model *C.malm_model) {
	defer ignorePanic()
	modelOf(model).pins.Unpin()
	cgo.Handle(model.handle).Delete()
}

//export goEvaluateModel
func goEvaluateModel(model *C.malm_model, function C.int, call *C.malm_call) (code C.int) {
	defer func() {
		if recover() != nil {
			code = C.MALM_INTERNAL_ERROR
		}
	}()
	p := modelOf(model).stated
	x := floats(call.x, p.N)
	out := floats(call.out, [...]int{1, p.N, p.M, int(model.jacobian_count), int(model.hessian_count)}[function])
	var err error
	switch {
	case function <= C.MALM_GRADIENT && p.Objective == nil:
		clear(out)
	case function == C.MALM_OBJECTIVE:
		out[0], err = p.Objective(x)
	case function == C.MALM_GRADIENT:
		err = p.Gradient(out, x)
	case function == C.MALM_CONSTRAINTS:
		err = p.Constraints(out, x)
	case function == C.MALM_JACOBIAN:
		err = p.Jacobian(out, x)
	case p.Hessian == nil:
		return C.MALM_INVALID_INPUT
	default:
		err = p.Hessian(out, x, float64(call.sigma), floats(call.weights, p.M))
	}
	if err != nil {
		return C.MALM_UNDEFINED
	}
	return C.MALM_OK
}

// pinned returns null for nil, and otherwise a pointer that C may keep.
func pinned[T any](l *loadedModel, values []T) *T {
	if values == nil {
		return nil
	}
	if len(values) == 0 {
		values = make([]T, 1)
	}
	l.pins.Pin(&values[0])
	return &values[0]
}

func (l *loadedModel) floats(values []float64) *C.double { return (*C.double)(pinned(l, values)) }

func (l *loadedModel) pattern(p *solver.Pattern) (count C.int64_t, rows, columns *C.int32_t) {
	if p == nil {
		return 0, nil, nil
	}
	if len(p.Rows) == 0 {
		p = &solver.Pattern{Rows: []int32{}, Columns: []int32{}}
	}
	return C.int64_t(len(p.Rows)), (*C.int32_t)(pinned(l, p.Rows)), (*C.int32_t)(pinned(l, p.Columns))
}

func (l *loadedModel) names(names []string) **C.char {
	if names == nil {
		return nil
	}
	text := []byte(strings.Join(names, "\x00") + "\x00")
	pinned(l, text)
	starts := make([]*C.char, len(names))
	for k, name := range names {
		starts[k], text = (*C.char)(unsafe.Pointer(&text[0])), text[len(name)+1:]
	}
	return pinned(l, starts)
}

func (l *loadedModel) describe(out *C.malm_model) {
	p, start := l.Stated()
	l.stated = p
	*out = C.malm_model{size: C.sizeof_malm_model, n: C.int32_t(p.N), m: C.int32_t(p.M), objective: C.int32_t(l.Objective),
		x: l.floats(start.X), multipliers: l.floats(start.Multipliers), bound_multipliers: l.floats(start.BoundMultipliers),
		x_lower: l.floats(p.XLower), x_upper: l.floats(p.XUpper), c_lower: l.floats(p.CLower), c_upper: l.floats(p.CUpper),
		row_gaps: (*C.uint8_t)(pinned(l, p.RowGaps)), variable_names: l.names(l.VariableNames), row_names: l.names(l.RowNames)}
	if l.Maximise {
		out.maximise = 1
	}
	out.omega = l.floats(l.Omegas(math.NaN()))
	out.jacobian_count, out.jacobian_rows, out.jacobian_columns = l.pattern(p.JacobianPattern)
	out.hessian_count, out.hessian_rows, out.hessian_columns = l.pattern(p.HessianPattern)
}

// changedModel returns the problem's model with the problem's arrays and the start.
func (s *session) changedModel(start solver.Start) (*nl.Model, error) {
	model := modelOf(s.state.problem.model)
	if s.problem.N != model.N || s.problem.M != model.M {
		return nil, fmt.Errorf("%w: n is %d and m is %d, but the model has %d and %d", solver.ErrInvalid, s.problem.N, s.problem.M, model.N, model.M)
	}
	return model.With(&s.problem, start)
}
