// Package sensitivity differentiates a solution. With the active limits held as equalities, the optimality conditions
// ∇f − Jᵀy − z = 0 and c − s + ωy = 0 define x, y and z as functions of any parameter t. Their rates solve
//
//	H·dx − Jᵀdy − dz = −∂(∇f − Jᵀy)/∂t
//	J·dx − ds + ω·dy = −∂c/∂t − y·∂ω/∂t
//
// where an active limit has dx or ds = 0, and any other has dz or dy = 0 (Fiacco). The matrix is the Newton system's.
// With ω > 0 it is regular whatever the rank of J.
package sensitivity

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/kkt"
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// Changes has the fields of solver.Changes.
type Changes struct {
	Count                                               int
	Parameters, Objective, Gradient, Constraints, Omega []float64
}

// Rates has a row for each change. A limit is named by its place in (x, c).
type Rates struct {
	X, Multipliers, BoundMultipliers, Objective, Penalty []float64
	// Below and Above are the first change of the active limits on either side.
	Below, Above []Event
	// Sides is −1 at a lower limit, 1 at an upper one and 0 otherwise.
	Sides []int8
	// Weak lists the limits that have neither a clear gap nor a clear multiplier.
	Weak []int
	// Distance is the length of a Newton step from the point, relative to its size.
	Distance float64
	// Singular says that nothing could be solved, and Flat that the errors of H could hide as much.
	Singular, Flat bool
	// Dependent says that the active hard limits are, and Blocked lists the changes that they cannot all follow.
	Dependent bool
	Blocked   []int
}

// Event is a limit that joins or leaves the active ones after a step of t. Without one, the step is infinite.
type Event struct {
	Step  float64
	Limit int
}

// unmet is the relative residual from which rows count as contradicting one another.
const unmet = 1e-5

// At differentiates the solution (x, y, z), of which z may be nil. interrupt is asked between calls of the functions.
func At(d *nlp.Definition, x, y, z []float64, changes Changes, resources kkt.Options, interrupt func() error) (*Rates, error) {
	e, err := expand(d, x, y, interrupt)
	if err != nil {
		return nil, err
	}
	s, err := newSystem(e, resources)
	if err != nil {
		return nil, err
	}
	defer s.factors.Close()
	r := newRates(d.N, d.M, changes.Count)
	a, err := findActive(s, z)
	if err == nil {
		r.Sides = a.sides()
		err = r.examine(a)
	}
	if err == nil && r.Dependent && changes.Gradient == nil { // given rates belong to the caller's y
		if err = a.shortenMultipliers(); err == nil {
			err = r.examine(a)
		}
	}
	if err == nil {
		r.Distance, err = a.polish()
		r.Weak = a.weak
	}
	for k := 0; k < changes.Count && err == nil; k++ {
		err = r.follow(a, changes, k)
	}
	if r.Singular = errors.Is(err, errSingular); r.Singular {
		err = nil
	}
	return r, err
}

func newRates(n, m, count int) *Rates {
	unknown := func(length int) []float64 { return slices.Repeat([]float64{math.NaN()}, count*length) }
	none := []Event{{Step: math.NaN()}}
	return &Rates{X: unknown(n), Multipliers: unknown(m), BoundMultipliers: unknown(n), Objective: unknown(1), Penalty: unknown(1),
		Below: slices.Repeat(none, count), Above: slices.Repeat(none, count)}
}

// examine leaves the factorisation that serves every change.
func (r *Rates) examine(a *active) error {
	err := a.factorize(a.stiffness, true)
	if r.Flat = errors.Is(err, errSingular); err != nil && !r.Flat {
		return err
	}
	if err = a.factorize(a.stiffness, false); err != nil {
		return err
	}
	r.Dependent, err = a.dependent()
	return err
}

// follow fills row k.
func (r *Rates) follow(a *active, changes Changes, k int) error {
	n, m := a.N, a.M
	objective, err := a.partials(a.force, changes, k)
	if err != nil {
		return err
	}
	y, penalty := a.at.Y, 0.0
	for i, rate := range row(changes.Omega, k, m) {
		if a.stiffness[n+i] > 0 {
			a.force[n+i] += rate * y[i]
			penalty += rate * y[i] * y[i] / 2
		}
	}
	if miss, err := a.respond(); err != nil {
		return err
	} else if !(miss <= unmet) {
		r.Blocked = append(r.Blocked, k)
		return nil
	}
	copy(row(r.X, k, n), a.motion)
	copy(row(r.Multipliers, k, m), a.reaction[n:])
	copy(row(r.BoundMultipliers, k, n), a.reaction)
	for _, j := range a.Fixed { // their derivatives are hidden
		r.BoundMultipliers[k*n+int(j)] = math.NaN()
	}
	for i, omega := range a.Omega {
		penalty += omega * y[i] * a.reaction[n+i]
	}
	r.Objective[k], r.Penalty[k] = objective+floats.Dot(a.at.G, a.motion[:n]), penalty
	r.Below[k], r.Above[k] = a.nextEvents()
	return nil
}

// dependent reports whether the active rows fail to follow a change that has no pattern.
func (s *system) dependent() (bool, error) {
	clear(s.force)
	vec.Scatter(s.force[s.N:], 0)
	floats.Div(s.force, s.scale)
	miss, err := s.respond()
	return !(miss <= unmet), err
}

// row returns nil if the matrix is nil.
func row(matrix []float64, k, length int) []float64 {
	if matrix == nil {
		return nil
	}
	return matrix[k*length:][:length]
}

// ParameterSize is what a change of a parameter is compared with.
func ParameterSize(value float64) float64 {
	if value == 0 {
		return 1
	}
	return math.Abs(value)
}
