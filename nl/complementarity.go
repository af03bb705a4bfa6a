package nl

import (
	"math"
	"slices"

	"malm/nl/internal/expr"
	"malm/nl/internal/format"
	"malm/solver"
)

// A row c that is complementary to l ≤ x ≤ u must be ≥ 0 at x = l, ≤ 0 at x = u, and 0 in between. That becomes
//
//	c − s + t = 0,  s, t ≥ 0,  s(x − l) ≤ 0,  t(u − x) ≤ 0,
//
// without s or t where the bound is infinite. The products hold only slacks and unknowns, and are inequalities,
// as Fletcher, Leyffer, Ralph and Scholtes advise in "Local convergence of SQP methods for mathematical programs with
// equilibrium constraints". Product k is row M + k, and its slack is unknown N + k.
type product struct {
	format.Pair
	// side is 1 for a lower bound, and −1 for an upper one.
	side, bound float64
}

func reformulate(f *format.File) (products []product) {
	for _, pair := range f.Pairs {
		low, high := f.XLower[pair.Unknown], f.XUpper[pair.Unknown]
		if low == high { // the row may then have any value
			continue
		}
		f.CLower[pair.Row], f.CUpper[pair.Row] = 0, 0
		if low > -solver.NoLimit {
			products = append(products, product{pair, 1, low})
		}
		if high < solver.NoLimit {
			products = append(products, product{pair, -1, high})
		}
	}
	if products == nil {
		return nil
	}
	first := f.Unknowns
	f.AddUnknowns(len(products))
	for k, p := range products {
		slack := int32(first + k)
		f.X, f.XLower, f.XUpper = append(f.X, 0), append(f.XLower, 0), append(f.XUpper, math.Inf(1))

		linear, from := &f.Rows[p.Row].Linear, int32(len(f.Variables))
		for entry := linear.From; entry < linear.To; entry++ {
			f.PushLinear(f.Variables[entry], f.Coefficients[entry])
		}
		f.PushLinear(slack, -p.side)
		*linear = expr.Span{From: from, To: int32(len(f.Variables))}

		from = int32(len(f.Nodes))
		f.Push(expr.Mul)
		f.PushNumber(p.side)
		f.Push(expr.Mul)
		f.PushVariable(slack)
		f.Push(expr.Sub)
		f.PushVariable(int32(p.Unknown))
		f.PushNumber(p.bound)
		f.Rows = append(f.Rows, expr.Function{Nodes: expr.Span{From: from, To: int32(len(f.Nodes))}})
		f.CLower, f.CUpper = append(f.CLower, math.Inf(-1)), append(f.CUpper, 0)
	}
	return products
}

// nameProblem gives the problem the file's names, and names what was added after the row that it serves.
func (m *Model) nameProblem() {
	p := m.Problem
	p.VariableNames, p.RowNames = m.VariableNames, m.RowNames
	if m.products == nil {
		return
	}
	p.VariableNames, p.RowNames = make([]string, p.N), make([]string, p.M)
	copy(p.VariableNames, m.VariableNames)
	copy(p.RowNames, m.RowNames)
	for k, product := range m.products {
		row := m.RowName(product.Row)
		p.VariableNames[m.N+k], p.RowNames[m.M+k] = row+"'s slack", row+"'s complementarity"
	}
}

// startSlacks gives each slack the part of its row that it can take up at the start.
func (m *Model) startSlacks() error {
	if m.products == nil {
		return nil
	}
	x, c := slices.Clone(m.Start.X), make([]float64, m.Problem.M)
	clear(x[m.N:])
	for j := range m.N {
		x[j] = max(m.Problem.XLower[j], min(x[j], m.Problem.XUpper[j]))
	}
	err := m.Problem.Constraints(c, x)
	for k, p := range m.products {
		m.Start.X[m.N+k] = 0
		if slack := p.side * c[p.Row]; slack > 0 && slack <= math.MaxFloat64 {
			m.Start.X[m.N+k] = slack
		}
	}
	return err
}

// restorePairs takes the slacks out of their rows, and counts a product's pull on its unknown as the bound's.
func (m *Model) restorePairs(into, from *solver.Result) {
	for k, p := range m.products {
		if m.N+k >= len(from.X) {
			return
		}
		slack := p.side * from.X[m.N+k]
		if len(from.Constraints) > 0 {
			into.Constraints[p.Row] += slack
		}
		if len(from.Multipliers) > 0 && len(from.BoundMultipliers) > 0 {
			into.BoundMultipliers[p.Unknown] += slack * from.Multipliers[m.M+k]
		}
	}
}
