package nl

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"malm/solver"
)

// Stated returns the problem and the start in the file's own unknowns and rows. Its objective is still the one to
// minimise, but the multipliers have the signs that Restore gives. A complementarity row keeps only the sign that
// its unknown's bounds imply.
func (m *Model) Stated() (*solver.Problem, solver.Start) {
	start := solver.Start{X: cut(m.Start.X, m.N), Multipliers: m.signed(m.Start.Multipliers, m.M, m.M),
		BoundMultipliers: m.signed(m.Start.BoundMultipliers, m.N, m.N)}
	p := *m.Problem
	if m.products == nil {
		return &p, start
	}
	p.N, p.M, p.VariableNames, p.RowNames, p.RowGaps = m.N, m.M, m.VariableNames, m.RowNames, p.RowGaps[:m.M]
	for _, array := range m.arraysOf(&p) {
		*array.values = cut(*array.values, array.length)
	}
	for _, product := range m.products {
		if product.side > 0 {
			p.CUpper[product.Row] = math.Inf(1)
		} else {
			p.CLower[product.Row] = math.Inf(-1)
		}
	}
	m.hideProducts(&p)
	return &p, start
}

// hideProducts gives p the problem's functions at slacks of 0, without what the products have added.
func (m *Model) hideProducts(p *solver.Problem) {
	full := m.Problem
	pad := func(values []float64) []float64 { return slices.Concat(values, make([]float64, len(m.products))) }
	first := func(function func(out, x []float64) error, length int) func(out, x []float64) error {
		return func(out, x []float64) error {
			all := make([]float64, length)
			err := function(all, pad(x))
			copy(out, all)
			return err
		}
	}
	if full.Objective != nil {
		p.Objective = func(x []float64) (float64, error) { return full.Objective(pad(x)) }
		p.Gradient = first(full.Gradient, full.N)
	}
	p.Constraints = first(full.Constraints, full.M)

	var kept []int
	p.JacobianPattern = &solver.Pattern{}
	for k, i := range full.JacobianPattern.Rows {
		if j := full.JacobianPattern.Columns[k]; int(i) < m.M && int(j) < m.N {
			kept = append(kept, k)
			p.JacobianPattern.Rows, p.JacobianPattern.Columns = append(p.JacobianPattern.Rows, i), append(p.JacobianPattern.Columns, j)
		}
	}
	p.Jacobian = func(values, x []float64) error {
		all := make([]float64, len(full.JacobianPattern.Rows))
		err := full.Jacobian(all, pad(x))
		for k, from := range kept {
			values[k] = all[from]
		}
		return err
	}

	if h := full.HessianPattern; h != nil { // the slacks' rows come last
		count, _ := slices.BinarySearch(h.Rows, int32(m.N))
		p.HessianPattern = &solver.Pattern{Rows: h.Rows[:count], Columns: h.Columns[:count]}
		p.Hessian = func(values, x []float64, sigma float64, weights []float64) error {
			return first(func(out, x []float64) error { return full.Hessian(out, x, sigma, pad(weights)) }, len(h.Rows))(values, x)
		}
	}
}

// array is one of a problem's arrays, with its length in the file's terms.
type array struct {
	name   string
	values *[]float64
	length int
}

func (m *Model) arraysOf(p *solver.Problem) [7]array {
	return [...]array{{"x_lower", &p.XLower, m.N}, {"x_upper", &p.XUpper, m.N}, {"x_scale", &p.XScale, m.N},
		{"c_lower", &p.CLower, m.M}, {"c_upper", &p.CUpper, m.M}, {"row_scale", &p.RowScale, m.M}, {"omega", &p.Omega, m.M}}
}

// signed turns the first count multipliers between the file's sense and the problem's, and pads them to a length.
func (m *Model) signed(multipliers []float64, count, length int) []float64 {
	if multipliers == nil {
		return nil
	}
	turned := make([]float64, length)
	for k, value := range multipliers[:count] {
		turned[k] = 0 + m.sense()*value
	}
	return turned
}

// With returns a model with the same functions, and with the start and those of the limits, Omega and scales that are
// given. All are in the file's terms, as Stated and Restore give them. A start without X is the file's point.
// The limits that belong to a complementarity cannot change.
func (m *Model) With(changes *solver.Problem, start solver.Start) (*Model, error) {
	if start.X == nil {
		start.X = m.Start.X[:m.N]
	}
	given := m.arraysOf(changes)
	for _, array := range append(given[:], array{"x0", &start.X, m.N},
		array{"multipliers", &start.Multipliers, m.M}, array{"bound_multipliers", &start.BoundMultipliers, m.N}) {
		if *array.values != nil && len(*array.values) != array.length {
			return nil, fmt.Errorf("%w: %s has length %d, expected %d", solver.ErrInvalid, array.name, len(*array.values), array.length)
		}
	}
	changed, p, added := *m, *m.Problem, len(m.products)
	for k, array := range m.arraysOf(&p) {
		if values := *given[k].values; values != nil {
			joined := make([]float64, array.length+added)
			copy(joined, *array.values)
			copy(joined, values)
			*array.values = joined
		}
	}
	p.ObjectiveScale = cmp.Or(changes.ObjectiveScale, p.ObjectiveScale)
	for _, pair := range m.pairs {
		j := pair.Unknown
		if p.XLower[j] != m.Problem.XLower[j] || p.XUpper[j] != m.Problem.XUpper[j] {
			return nil, fmt.Errorf("%w: the bounds of variable %s cannot change, since row %s is complementary to them",
				solver.ErrInvalid, m.VariableName(j), m.RowName(pair.Row))
		}
		if changes.CLower != nil {
			p.CLower[pair.Row] = m.Problem.CLower[pair.Row]
		}
		if changes.CUpper != nil {
			p.CUpper[pair.Row] = m.Problem.CUpper[pair.Row]
		}
	}
	start.X = slices.Concat(start.X, make([]float64, added))
	start.Multipliers, start.BoundMultipliers = m.signed(start.Multipliers, m.M, p.M), m.signed(start.BoundMultipliers, m.N, p.N)
	changed.Problem, changed.Start = &p, start
	return &changed, changed.startSlacks()
}
