package nlp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/kernel"
	"malm/solver/internal/vec"
)

// Point is an iterate, with the functions' values and first derivatives there.
type Point struct {
	// V starts with X, and S is the rest of it.
	V, X, S, Y []float64
	// Gap and Z have one entry for each limit.
	Gap, Z []float64
	F      float64
	// C is c(x), G is ∇f(x), and J follows the Jacobian's pattern.
	C, G, J []float64
}

// ReserveValues takes room for all but the derivatives and Z.
func (p *Problem) ReserveValues(pool *vec.Pool, at *Point) {
	if pool.Take(p.N+p.M, &at.V); at.V != nil {
		at.X, at.S = at.V[:p.N:p.N], at.V[p.N:]
	}
	pool.Take(p.M, &at.C, &at.Y)
	pool.Take(cap(p.Limits), &at.Gap)
}

// ReservePoint takes room for a whole point.
func (p *Problem) ReservePoint(pool *vec.Pool, at *Point) {
	p.ReserveValues(pool, at)
	pool.Take(p.N, &at.G)
	pool.Take(cap(p.Limits), &at.Z)
	pool.Take(len(p.JacobianLayout.Index), &at.J)
}

// ExchangeValues swaps what ReserveValues covers, and F.
func (p *Point) ExchangeValues(q *Point) {
	p.X, p.V, p.S, p.Y, p.Gap, p.F, p.C, q.X, q.V, q.S, q.Y, q.Gap, q.F, q.C =
		q.X, q.V, q.S, q.Y, q.Gap, q.F, q.C, p.X, p.V, p.S, p.Y, p.Gap, p.F, p.C
}

// Evaluate fills the values and derivatives at at.X.
func (p *Problem) Evaluate(at *Point) error {
	if err := p.RowValues(at); err != nil {
		return err
	}
	return p.Complete(at)
}

// Complete is Evaluate for a point that has its rows' values.
func (p *Problem) Complete(at *Point) error {
	if err := p.ObjectiveValue(at); err != nil {
		return err
	}
	return p.Derivatives(at)
}

// Row returns the entries of one row of J, and their columns.
func (m *Model) Row(at *Point, row int) (values []float64, columns []int32) {
	begin, end := m.JacobianLayout.Start[row], m.JacobianLayout.Start[row+1]
	return at.J[begin:end], m.JacobianLayout.Index[begin:end]
}

// RowProduct returns one entry of J·dx.
func (p *Problem) RowProduct(at *Point, row int, dx []float64) (sum float64) {
	values, columns := p.Row(at, row)
	for k, j := range columns {
		sum += values[k] * dx[j]
	}
	return sum
}

// RowTerms is |c| + |J|·|x|: the size of a row's terms, to which its rounding error is proportional.
func (p *Problem) RowTerms(at *Point, row int) float64 {
	size := math.Abs(at.C[row])
	values, columns := p.Row(at, row)
	for k, j := range columns {
		size += math.Abs(values[k] * at.X[j])
	}
	return size
}

// FormRowTerms fills RowTerms for every row.
func (p *Problem) FormRowTerms(terms []float64, at *Point) {
	columns, x, k := p.JacobianLayout.Index, at.X, 0
	values, c, ends := at.J[:len(columns)], at.C[:len(terms)], p.JacobianLayout.Start[1:][:len(terms)]
	for i, end := range ends {
		size := math.Abs(c[i])
		for ; k < int(end); k++ {
			size += math.Abs(values[k] * x[columns[k]])
		}
		terms[i] = size
	}
}

// RowError is c − s + ωy.
func (p *Problem) RowError(at *Point, row int) float64 {
	return at.C[row] - at.S[row] + p.Omega[row]*at.Y[row]
}

// Dual is the gradient of a Lagrangian.
type Dual struct {
	// Value is σ∇f − Jᵀy, Size is |J|ᵀ|y|, and Error is what differences may have added to Value.
	Value, Size, Error []float64
}

// Reserve takes room for n variables.
func (d *Dual) Reserve(pool *vec.Pool, n int) { pool.Take(n, &d.Value, &d.Size, &d.Error) }

// FormDual fills d at a point. Inconsistent rows have multipliers of size ‖c‖/ω that cancel in this sum, so the
// error of each product and each addition is carried along.
func (p *Problem) FormDual(d *Dual, at *Point, sigma float64, y []float64) {
	sum, carry, size := d.Value, d.Error, d.Size
	floats.ScaleTo(sum, sigma, at.G)
	clear(carry)
	clear(size)
	kernel.SubtractRows(sum, carry, size, p.JacobianLayout.Start, p.JacobianLayout.Index, at.J, y)
	floats.Add(sum, carry)
	if clear(d.Error); p.Estimates() {
		p.DualError(d.Error, sigma, y)
		if sigma == 1 {
			p.noteNeeds(at, d)
		}
	}
}

// DerivativesAt evaluates the first derivatives at x, and the values only if differences need them.
func (p *Problem) DerivativesAt(at *Point, x []float64) error {
	copy(at.X, x)
	err := p.Interrupt()
	if err == nil && p.Estimates() {
		err = p.Values(at)
	}
	if err == nil {
		err = p.Derivatives(at)
	}
	return err
}

// FormSlope fills σ∇f − Jᵀy with plain sums.
func (p *Problem) FormSlope(out []float64, at *Point, sigma float64, y []float64) {
	floats.ScaleTo(out, sigma, at.G)
	for i, weight := range y {
		values, columns := p.Row(at, i)
		for k, j := range columns {
			out[j] -= weight * values[k]
		}
	}
}
