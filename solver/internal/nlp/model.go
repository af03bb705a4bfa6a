package nlp

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/arena"
	"malm/solver/internal/deriv"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// ErrUndefined is what a function returns at a point where it has no value.
var ErrUndefined = deriv.ErrUndefined

// Functions are the user's, with the meanings of solver.Problem.
type Functions struct {
	Objective   func(x []float64) (float64, error)
	Gradient    func(gradient, x []float64) error
	Constraints func(c, x []float64) error
	Jacobian    func(values, x []float64) error
	Hessian     func(values, x []float64, sigma float64, weights []float64) error

	BatchObjective, BatchConstraints func(values, points []float64) error
	Bend                             *Bend
}

// Calls counts the calls of each function.
type Calls struct {
	Objective, Gradient, Constraints, Jacobian, Hessian int
}

// Model evaluates a problem. Its exported fields up to Calls are set by the caller, before Reserve and Prepare.
type Model struct {
	Functions
	N, M                          int
	JacobianLayout, HessianLayout *sparse.Layout
	// Box holds the bounds in the user's units.
	Box deriv.Box
	// EstimatedRows marks the rows that Jacobian leaves out. Nil means none, or all if there is no Jacobian.
	EstimatedRows []bool
	// Interrupt is asked between the calls that make up a difference, and ends them with an error.
	Interrupt func() error
	// Accuracy is the relative accuracy that the optimality conditions are to reach.
	Accuracy float64
	// Changing says that the functions read more than x, so that no value may be remembered or taken ahead.
	Changing bool
	// Idle is memory that an evaluation may overwrite.
	Idle []float64

	Calls Calls
	Scale Scale
	// Centre is the point from which the sizes of x are counted. OffCentre says that it is not 0.
	Centre    []float64
	OffCentre bool
	// Fixed lists the variables whose bounds coincide. Their derivatives are hidden from the method.
	Fixed []int32
	// Constant says that f has had one value and no slope so far. It chooses the phases, and never enters a verdict.
	Constant bool

	// hiddenInJ and hiddenInH list the entries that belong to fixed variables.
	hiddenInJ, hiddenInH []int32

	x, weights, listed      []float64
	constant, objectiveSize float64
	rowSizes                []float64
	differences             *differences
	undefined               place
	sources                 sources
	noise                   noise
}

// place is where a value was last found not to be finite. An index of −1 does not apply.
type place struct {
	function    string
	row, column int
	value       float64
}

// Reserve takes the model's vectors from the pool.
func (m *Model) Reserve(pool *vec.Pool) {
	pool.Take(m.N, &m.Scale.Variable, &m.Centre, &m.x)
	pool.Take(m.M, &m.Scale.Row, &m.weights)
}

// Prepare readies the evaluations, with a scale of 1.
func (m *Model) Prepare(start []float64) {
	listed := 0
	for _, layout := range []*sparse.Layout{m.JacobianLayout, m.HessianLayout} {
		if layout.Slot != nil {
			listed = max(listed, layout.Count)
		}
	}
	if m.listed = m.Idle; len(m.Idle) < listed {
		m.listed = arena.Vectors(listed)
	}
	vec.Fill(m.Scale.Variable, 1)
	vec.Fill(m.Scale.Row, 1)
	clear(m.Centre)
	m.Scale.F, m.Scale.OfVariables, m.Scale.OfRows = 1, false, false
	m.Fixed, m.Constant, m.OffCentre = nil, false, false
	upper := m.Box.Upper[:len(m.Box.Lower)]
	for j, low := range m.Box.Lower {
		if low == upper[j] {
			m.Fixed = append(m.Fixed, int32(j))
		}
	}
	m.listHidden()
	if m.sources.estimatedRows == nil {
		m.openSources()
	}
	m.differences, m.noise = newDifferences(m, start), noise{}
}

// UserX returns x in the user's units, in a buffer that the next evaluation overwrites.
func (m *Model) UserX(x []float64) []float64 { return m.Scale.TimesVariable(m.x, x[:len(m.x)]) }

// Values fills F and C at p.X.
func (m *Model) Values(p *Point) error {
	if err := m.RowValues(p); err != nil {
		return err
	}
	return m.ObjectiveValue(p)
}

// ObjectiveValue fills F at p.X.
func (m *Model) ObjectiveValue(p *Point) error {
	value, err := m.objective(m.UserX(p.X))
	if p.F = value * m.Scale.F; err != nil || !vec.Finite(p.F) {
		return m.failure(err, place{"the objective", -1, -1, value})
	}
	m.Constant = m.Constant && value == m.constant
	return nil
}

// RowValues fills C at p.X.
func (m *Model) RowValues(p *Point) error {
	const name = "the constraint function"
	if m.M == 0 {
		return nil
	}
	if err := m.constraints(p.C, m.UserX(p.X)); err != nil {
		return m.failure(err, place{name, -1, -1, math.NaN()})
	}
	if m.Scale.TimesRow(p.C, p.C); !vec.AllFinite(p.C) {
		i := firstUndefined(p.C)
		return m.failure(nil, place{name, i, -1, p.C[i]})
	}
	return nil
}

// Derivatives fills G and J at p.X. F and C must be those of that point.
func (m *Model) Derivatives(p *Point) error {
	if err := m.userDerivatives(p); err != nil {
		return err
	}
	m.hideFixed(p)
	return m.scaleDerivatives(p)
}

// FixedDerivatives fills the entries of fixed variables in the gradient and in z, for x and y in the
// user's units. An entry that would need differences, and so a call outside the bounds, is NaN.
// It overwrites spare.
func (m *Model) FixedDerivatives(spare *Point, x, y, gradient, z []float64) error {
	fill := func(values []float64, given bool, function func(values, x []float64) error) error {
		var err error
		if copy(m.x, x); given {
			err = function(values, m.x)
		}
		if !given || errors.Is(err, ErrUndefined) {
			for k := range values {
				values[k] = math.NaN()
			}
			return nil
		}
		return err
	}
	if clear(spare.G); m.Objective != nil {
		if err := fill(spare.G, m.Gradient != nil, m.givenGradient); err != nil {
			return err
		}
	}
	if err := fill(spare.J, m.Jacobian != nil && len(spare.J) > 0, m.givenJacobian); err != nil {
		return err
	}
	for _, j := range m.Fixed {
		gradient[j], z[j] = spare.G[j], spare.G[j]
	}
	layout := m.JacobianLayout
	for i := range m.M {
		for k := layout.Start[i]; k < layout.Start[i+1]; k++ {
			if j := layout.Index[k]; m.isFixed(j) && m.EstimatedRows != nil && m.EstimatedRows[i] {
				z[j] = math.NaN()
			} else if m.isFixed(j) {
				z[j] -= y[i] * spare.J[k]
			}
		}
	}
	return nil
}

// userDerivatives is Derivatives in the user's units, unchecked, and with fixed variables included.
func (m *Model) userDerivatives(p *Point) error {
	if err := m.gradient(p); err != nil {
		return m.failure(err, place{"the gradient", -1, -1, math.NaN()})
	}
	if err := m.jacobian(p); err != nil {
		return m.failure(err, place{"the Jacobian", -1, -1, math.NaN()})
	}
	return nil
}

// GivenHessian fills the user's σ∇²f + Σ wᵢ∇²cᵢ at x, in the method's units, where w = −y.
func (m *Model) GivenHessian(values, x []float64, sigma float64, y []float64) error {
	const name = "the Hessian"
	floats.Scale(-1, m.Scale.TimesRow(m.weights, y))
	layout := m.HessianLayout
	if err := m.hessian(values, m.UserX(x), sigma*m.Scale.F, m.weights); err != nil {
		return m.failure(err, place{name, -1, -1, math.NaN()})
	}
	values = values[:len(layout.Index)]
	if m.Scale.OfVariables {
		scaleLines(values, layout.Pattern, m.Scale.Variable, m.Scale.Variable)
	}
	for _, k := range m.hiddenInH {
		values[k] = 0
	}
	return m.checkMatrix(name, values, layout.Pattern)
}

// checkMatrix finds the first entry that is not finite.
func (m *Model) checkMatrix(name string, values []float64, pattern sparse.Pattern) error {
	if vec.AllFinite(values) {
		return nil
	}
	k := firstUndefined(values)
	after, _ := slices.BinarySearch(pattern.Start, int32(k+1))
	return m.failure(nil, place{name, after - 1, int(pattern.Index[k]), values[k]})
}

func firstUndefined(values []float64) int {
	return slices.IndexFunc(values, func(value float64) bool { return !vec.Finite(value) })
}

// Undefined describes the value behind the last ErrUndefined.
func (m *Model) Undefined() string {
	switch u := m.undefined; {
	case u.column >= 0:
		return fmt.Sprintf("%s is %v at index (%d, %d)", u.function, u.value, u.row, u.column)
	case u.row >= 0:
		return fmt.Sprintf("%s is %v at index %d", u.function, u.value, u.row)
	default:
		return fmt.Sprintf("%s is %v", u.function, u.value)
	}
}

// failure passes the user's own errors on, and turns everything else into ErrUndefined.
func (m *Model) failure(err error, where place) error {
	if err != nil && !errors.Is(err, ErrUndefined) {
		return err
	}
	if err != nil {
		where.value = math.NaN()
	}
	m.undefined = where
	return ErrUndefined
}

func (m *Model) isFixed(j int32) bool {
	return m.Fixed != nil && m.Box.Lower[j] == m.Box.Upper[j]
}

func (m *Model) listHidden() {
	if m.hiddenInJ, m.hiddenInH = m.hiddenInJ[:0], m.hiddenInH[:0]; m.Fixed == nil {
		return
	}
	for k, j := range m.JacobianLayout.Index {
		if m.isFixed(j) {
			m.hiddenInJ = append(m.hiddenInJ, int32(k))
		}
	}
	layout := m.HessianLayout
	for i := range int32(m.N) {
		for k := layout.Start[i]; k < layout.Start[i+1]; k++ {
			if m.isFixed(i) || m.isFixed(layout.Index[k]) {
				m.hiddenInH = append(m.hiddenInH, k)
			}
		}
	}
}

func (m *Model) hideFixed(p *Point) {
	for _, j := range m.Fixed {
		p.G[j] = 0
	}
	for _, k := range m.hiddenInJ {
		p.J[k] = 0
	}
}
