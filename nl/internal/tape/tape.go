// Package tape evaluates a model's functions with their exact first and second derivatives.
//
// Each function is split into a linear part and a sum of small terms, which package shape computes in blocks.
// A defined variable, or a large operand of a nonlinear operator, becomes a function of its own: an intermediate.
// Unknowns and functions are numbered together, as places, and a function uses only lower places. The derivatives
// of a function in the places that it uses are its local ones. The chain rule carries them down to the unknowns.
package tape

import (
	"bytes"
	"unsafe"

	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

// External is one call of an external function, on its real arguments. gradient and hessian are nil when they are
// not wanted, and hessian is the lower triangle by rows. Where it has no result it gives NaN.
type External func(arguments, gradient, hessian []float64) float64

// Pattern lists the positions of a sparse matrix by rows, and ascending within each.
type Pattern struct{ Rows, Columns []int32 }

// Tape computes the functions of one model. It keeps what it knows of the last point, so it serves one caller at a time.
type Tape struct {
	Jacobian Pattern
	// Hessian holds the lower triangle. It is nil if it was not asked for, or does not fit in memory.
	Hessian *Pattern
	// Linear marks the rows that are linear.
	Linear []bool

	unknowns  int
	rows      []int32 // the rows' places
	objective int32

	// values and adjoints have an entry for each place. reached is the last stage that has run at values[:unknowns].
	values, adjoints []float64
	reached          shape.Stage

	blocks []block
	levels []level
	// columns holds the blocks' columns, and from scratch on those of the workers.
	columns            []float64
	scratch, perWorker int
	// integers holds the blocks' places and slots.
	integers []int32
	cost     [shape.Hessian + 1]int
	branches bool

	linear linearParts
	sparseRows
	firstOrder
	secondOrder
	crew crew
}

// sparseRows holds every sparse row of derivatives: the number 1, the local gradients, the whole gradients of
// the functions that use intermediates, and the rows of the Hessian. A slot is an index into both arrays.
type sparseRows struct {
	places  []int32
	entries []float64
}

// unitSlot holds the number 1.
const unitSlot = 0

func (r *sparseRows) row(s expr.Span) ([]int32, []float64) {
	return r.places[s.From:s.To], r.entries[s.From:s.To]
}

func bits(values []float64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), 8*len(values))
}

// advance runs the stages that have not yet run at x, up to the gradients.
func (t *Tape) advance(x []float64, stage shape.Stage) {
	if t.reached < shape.Value || !bytes.Equal(bits(x), bits(t.values[:t.unknowns])) {
		copy(t.values[:t.unknowns], x)
		t.findValues()
		t.reached = shape.Value
	}
	if t.reached < stage {
		t.findGradients()
		t.reached = shape.Gradient
	}
}

// Objective returns f(x). Like every result, it is NaN or infinite where it is not defined.
func (t *Tape) Objective(x []float64) float64 {
	t.advance(x, shape.Value)
	return t.values[t.objective]
}

// Constraints fills c(x).
func (t *Tape) Constraints(c, x []float64) {
	t.advance(x, shape.Value)
	for i, place := range t.rows {
		c[i] = t.values[place]
	}
}

// Gradient fills ∇f(x).
func (t *Tape) Gradient(gradient, x []float64) {
	t.advance(x, shape.Gradient)
	places, entries := t.row(t.objectiveGradient)
	if len(places) == len(gradient) {
		copy(gradient, entries)
		return
	}
	clear(gradient)
	for k, j := range places {
		gradient[j] = entries[k]
	}
}

// JacobianValues fills the entries of t.Jacobian.
func (t *Tape) JacobianValues(values, x []float64) {
	t.advance(x, shape.Gradient)
	for _, run := range t.jacobianRuns {
		values = values[copy(values, t.entries[run.From:run.To]):]
	}
}

// HessianValues fills the entries of t.Hessian in σ∇²f + Σ weightsᵢ∇²cᵢ. A function whose weight is 0 is left out.
func (t *Tape) HessianValues(values, x []float64, sigma float64, weights []float64) {
	t.advance(x, shape.Gradient)
	t.findAdjoints(sigma, weights)
	t.findHessian()
	t.reached = shape.Hessian
	copy(values, t.entries[t.unknownsHessian:])
}
