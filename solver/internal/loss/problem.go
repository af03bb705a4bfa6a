package loss

import (
	"errors"
	"math"
	"slices"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// Problem is what the method solves in place of a problem with a loss.
type Problem struct {
	nlp.Definition
	*Rows
	// ExtraCalls counts the calls of the rows that the method does not see.
	ExtraCalls int

	// x is where Rows was last set, if known. failure is an error that has ended the solve.
	x, values, slopes []float64
	known             bool
	failure           error
}

// Wrap returns the problem with bent soft rows. Their Hessians gain the term φ″·∇c·∇cᵀ, which no given Hessian or
// pattern holds, and so they are left to be estimated.
func Wrap(given *nlp.Definition, rho Function, scale float64) *Problem {
	p := &Problem{Definition: *given, Rows: NewRows(given, rho, scale)}
	p.Constraints, p.Bend = p.bentRows, &nlp.Bend{Rows: given.Constraints, At: p.straightAt}
	if given.Jacobian != nil {
		p.Jacobian = p.bentJacobian
	}
	if given.Hessian == nil {
		p.HessianPattern = nil
	}
	p.NoHessian, p.Linear = make([]bool, given.M), make([]bool, given.M)
	for i := range given.M {
		p.NoHessian[i] = p.isSoft(i) || nlp.Marked(given.NoHessian, i)
		p.Linear[i] = !p.isSoft(i) && nlp.Marked(given.Linear, i)
	}
	return p
}

func (p *Problem) bentRows(c, x []float64) error {
	if p.failure != nil {
		return p.failure
	}
	err := p.given.Constraints(c, x)
	if err == nil {
		err = p.Set(c)
	}
	if p.known = err == nil; !p.known {
		return p.note(err)
	}
	p.x, p.slopes = append(p.x[:0], x...), slices.Grow(p.slopes[:0], p.M)[:p.M]
	for i := range c {
		c[i], p.slopes[i] = p.bend(i)
	}
	return nil
}

func (p *Problem) straightAt(x []float64) (c, slopes []float64, err error) {
	err = p.moveTo(x)
	return p.c, p.slopes, err
}

func (p *Problem) note(err error) error {
	if !errors.Is(err, nlp.ErrUndefined) {
		p.failure = err
	}
	return err
}

// moveTo sets Rows at x, unless it is there.
func (p *Problem) moveTo(x []float64) error {
	if p.known && slices.Equal(p.x, x) {
		return nil
	}
	if p.failure == nil {
		p.ExtraCalls++
	}
	p.values = slices.Grow(p.values[:0], p.M)[:p.M]
	return p.bentRows(p.values, x)
}

func (p *Problem) bentJacobian(values, x []float64) error {
	if err := p.moveTo(x); err != nil {
		return err
	}
	if err := p.given.Jacobian(values, x); err != nil {
		return p.note(err)
	}
	for k := range values {
		row := k / p.N
		if p.JacobianPattern != nil {
			row = int(p.JacobianPattern.Rows[k])
		}
		values[k] *= p.slopes[row]
	}
	return nil
}

// BentMultipliers returns a warm start's y for the bent rows. An error of the rows' comes back at their next call.
func (p *Problem) BentMultipliers(x, y []float64) []float64 {
	inside := make([]float64, p.N)
	for j := range inside {
		low, high := p.Bounds(j)
		inside[j] = vec.Clamp(x[j], low, high)
	}
	if y == nil || p.moveTo(inside) != nil {
		return y
	}
	y = slices.Clone(y)
	for i, slope := range p.slopes {
		if slope != 0 {
			y[i] /= slope
		}
	}
	return y
}

// Restore turns the bent rows' values and multipliers at x into those of the user's rows. If that needs a call which
// cannot be made, the soft rows' values become NaN.
func (p *Problem) Restore(x, c, y []float64, mayCall bool) error {
	err := nlp.ErrUndefined
	if mayCall || p.known && slices.Equal(p.x, x) {
		err = p.moveTo(x)
	}
	for i := range c {
		if err == nil && p.isSoft(i) {
			c[i], y[i] = p.c[i], y[i]*p.slopes[i]
		} else if p.isSoft(i) {
			c[i] = math.NaN()
		}
	}
	return p.failure
}
