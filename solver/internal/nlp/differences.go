package nlp

import (
	"errors"
	"math"
	"slices"

	"malm/solver/internal/deriv"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// differences estimates the first derivatives that the user leaves out, in the user's units.
type differences struct {
	scheme                       deriv.Scheme
	gradient, jacobian           *deriv.Jacobian
	objective, constraints       deriv.Function
	gradientError, jacobianError []float64
	values, slopes               []float64
}

// newDifferences returns nil if nothing is left out.
func newDifferences(m *Model, start []float64) *differences {
	needGradient, needJacobian := m.EstimatesGradient(), m.estimatesJacobian()
	if !needGradient && !needJacobian {
		return nil
	}
	d := &differences{scheme: deriv.Forward, values: make([]float64, max(1, m.M)),
		objective: m.ObjectiveAsVector, constraints: m.estimatedRowsAsVector}
	if needGradient {
		d.gradient = deriv.NewJacobian(sparse.Dense(1, m.N).Pattern, m.N, nil, m.Box, start)
		if d.gradient.Audit(); m.BatchObjective != nil {
			d.gradient.Announce = m.sources.objective.announce
		}
		d.gradientError = make([]float64, m.N)
		d.gradient.Needs = &deriv.Needs{Accuracy: make([]float64, m.N), Held: make([]bool, m.N), Far: make([]float64, m.N)}
	}
	if needJacobian {
		d.jacobian = m.newRowDifferences(start)
		d.jacobianError = make([]float64, len(m.JacobianLayout.Index))
	}
	return d
}

// EstimatesGradient reports whether that of f comes from differences.
func (m *Model) EstimatesGradient() bool { return m.Objective != nil && m.Gradient == nil }

func (m *Model) estimatesJacobian() bool {
	return len(m.JacobianLayout.Index) > 0 && (m.Jacobian == nil || m.EstimatedRows != nil)
}

func (m *Model) newRowDifferences(start []float64) *deriv.Jacobian {
	d := deriv.NewJacobian(m.JacobianLayout.Pattern, m.N, m.givenRows(), m.Box, start)
	if d.Audit(); m.BatchConstraints != nil {
		d.Announce = m.sources.estimatedRows.announce
	}
	return d
}

// ScaledBox is Box in the method's units.
func (p *Problem) ScaledBox() deriv.Box {
	box := deriv.Box{Lower: p.Lower[:p.N], Upper: p.Upper[:p.N], Scale: slices.Clone(p.Box.Scale)}
	for j := range box.Scale {
		box.Scale[j] /= p.Scale.Variable[j]
	}
	return box
}

// ShareLengths tells differences of the gradient the lengths that differences of the functions have measured.
func (m *Model) ShareLengths(h *deriv.Hessian) {
	if d := m.differences; d != nil {
		for _, first := range [...]*deriv.Jacobian{d.gradient, d.jacobian} {
			if first != nil {
				h.Follow(first, m.Scale.Variable)
			}
		}
	}
}

// givenRows marks the rows whose Jacobian is given. Nil stands for no row.
func (m *Model) givenRows() []bool {
	if m.Jacobian == nil || m.EstimatedRows == nil {
		return nil
	}
	rows := make([]bool, m.M)
	for i := range rows {
		rows[i] = !m.EstimatedRows[i]
	}
	return rows
}

// ObjectiveAsVector is f in the user's units, as differences call it.
func (m *Model) ObjectiveAsVector(out, x []float64) (err error) {
	if err = m.Interrupt(); err == nil {
		out[0], err = m.objective(x)
	}
	return err
}

// ConstraintsAsVector is c in the user's units, as differences call it.
func (m *Model) ConstraintsAsVector(out, x []float64) error {
	if err := m.Interrupt(); err != nil {
		return err
	}
	return m.constraints(out, x)
}

// estimatedRowsAsVector is ConstraintsAsVector, but may leave out the rows whose Jacobian is given.
func (m *Model) estimatedRowsAsVector(out, x []float64) error {
	if err := m.Interrupt(); err != nil {
		return err
	}
	return m.sources.estimatedRows.call(out, x)
}

func (m *Model) gradient(p *Point) error {
	switch d := m.differences; {
	case m.Objective == nil:
		clear(p.G)
		return nil
	case m.Gradient != nil:
		err := m.givenGradient(p.G, m.UserX(p.X))
		m.Constant = m.Constant && vec.MaxAbs(p.G) == 0
		return err
	default:
		// One difference in a direction without symmetry shows a slope of 0 as well as n of them do.
		if err := m.ProbeConstant(p.X); err != nil || m.Constant {
			clear(p.G)
			clear(d.gradientError)
			return err
		}
		d.values[0] = p.F / m.Scale.F
		return d.gradient.Estimate(p.G, d.gradientError, d.objective, m.UserX(p.X), d.values[:1], d.scheme)
	}
}

// ProbeConstant clears Constant if f has another value next to x.
func (m *Model) ProbeConstant(x []float64) error {
	if !m.Constant {
		return nil
	}
	m.displace(m.x, m.UserX(x))
	value, err := m.objective(m.x)
	if m.Constant = err == nil && value == m.constant; errors.Is(err, ErrUndefined) {
		return nil
	}
	return err
}

func (m *Model) jacobian(p *Point) error {
	if m.Jacobian != nil && len(p.J) > 0 {
		if err := m.givenJacobian(p.J, m.UserX(p.X)); err != nil {
			return err
		}
	}
	d := m.differences
	if d == nil || d.jacobian == nil {
		return nil
	}
	values, err := m.differencedRows(p)
	if err == nil {
		err = d.jacobian.Estimate(p.J, d.jacobianError, d.constraints, m.UserX(p.X), values, d.scheme)
		m.bendEstimates(p.J)
	}
	return err
}

// Estimates reports whether any first derivative comes from differences.
func (m *Model) Estimates() bool { return m.differences != nil }

// Coarse reports whether the differences are still one-sided.
func (m *Model) Coarse() bool { return m.differences != nil && m.differences.scheme == deriv.Forward }

// DerivativeNoise is the usual relative error of the first derivatives.
func (m *Model) DerivativeNoise() float64 {
	switch {
	case m.TooNoisyToRefine():
		return 1e-4
	case m.Coarse() || m.Estimates() && m.Noisy():
		return 1e-8
	case m.Estimates():
		return 1e-10
	default:
		return 1e-16
	}
}

// CanSharpen reports whether a more accurate kind of difference remains.
func (m *Model) CanSharpen() bool {
	return m.Coarse() || m.Scheme() == deriv.Central && !m.TooNoisyToRefine()
}

// TooNoisyToRefine reports whether noise leaves nothing to gain from extrapolated differences, or from second ones.
func (m *Model) TooNoisyToRefine() bool {
	d := m.differences
	return d != nil && (d.gradient != nil && !d.gradient.CanExtrapolate() || d.jacobian != nil && !d.jacobian.CanExtrapolate())
}

// Sharpen moves on to the next kind of difference: from forward to central, and then to extrapolated.
func (m *Model) Sharpen() {
	if m.CanSharpen() {
		m.differences.scheme++
	}
}

// Coarsen returns from central differences to forward ones, unless noise was measured.
func (m *Model) Coarsen() {
	if m.Scheme() == deriv.Central && !m.Noisy() {
		m.differences.scheme = deriv.Forward
	}
}

// DualError fills the error that the last differences leave in σ∇f − Jᵀy, in the method's units.
func (m *Model) DualError(out []float64, sigma float64, y []float64) {
	d := m.differences
	clear(out)
	for j, e := range d.gradientError {
		out[j] = sigma * m.Scale.F * e
	}
	if d.jacobian != nil {
		layout := m.JacobianLayout
		for i, scale := range m.Scale.Row {
			for k := layout.Start[i]; k < layout.Start[i+1]; k++ {
				out[layout.Index[k]] += math.Abs(y[i]) * scale * d.passed(i) * d.jacobianError[k]
			}
		}
	}
	for j, scale := range m.Scale.Variable {
		out[j] *= scale
	}
}

// DifferenceAllowance times tol is the error that differences may leave in a slope. The test of optimality excuses
// it, so a smaller residual is not worth another step.
const DifferenceAllowance = 20

// SecondStep is about ε^¼, which balances rounding and truncation in a second difference.
const SecondStep = 1e-4

// SecondSteps fills steps of about this relative size, twice which stay within the bounds, and returns them.
func (p *Problem) SecondSteps(steps, x []float64, size float64) []float64 {
	vec.Scatter(steps, 4) // uneven steps keep the entries of a row of H from cancelling
	for j, value := range x {
		steps[j] = min(size*p.Size(j, value), (p.Upper[j]-p.Lower[j])/6) * (1 + steps[j]/3)
		if value+2*steps[j] > p.Upper[j] {
			steps[j] = -steps[j]
		}
	}
	return steps
}

// noteNeeds tells the differences of f what the dual residual at a point asks of them.
func (p *Problem) noteNeeds(at *Point, dual *Dual) {
	const heldShare = 1e-3 // of the force that holds a variable, which the error of its slope may be
	if p.differences.gradient == nil {
		return
	}
	needs, userSlope := p.differences.gradient.Needs, p.Scale.F
	for j, scale := range p.Scale.Variable {
		userSlope = vec.Max(userSlope, math.Abs(at.G[j])/scale)
	}
	p.Scale.TimesVariable(needs.Far, p.SecondSteps(needs.Far, at.X, SecondStep))
	slope := vec.Max(1, vec.MaxAbs(at.G))
	value := vec.Max(slope, math.Abs(at.F))
	for j, scale := range p.Scale.Variable {
		z := dual.Value[j]
		needs.Accuracy[j] = DifferenceAllowance * p.Accuracy * vec.Min(userSlope, vec.Min(slope, value/math.Abs(at.X[j]-p.Centre[j]))/scale) / p.Scale.F
		if p.SoftRows > 0 { // the last step itself must then be within tol
			needs.Accuracy[j] /= DifferenceAllowance
		}
		needs.Held[j] = p.Room(j, at.X[j], z) == 0 && dual.Error[j] < heldShare*math.Abs(z)
	}
}

// ExpectCurve corrects a forward difference of f at a point, and later ones, by a guessed or measured ∂²f/∂xⱼ². It returns the change.
func (m *Model) ExpectCurve(at *Point, j int, curve float64, measured bool) (change float64) {
	scale := m.Scale.Variable[j]
	change = m.Scale.F * scale * m.differences.gradient.Expect(j, curve/(m.Scale.F*scale*scale), measured)
	at.G[j] += change
	return change
}

// AnnounceObjective is a deriv.Announcer for f, in the method's units.
func (m *Model) AnnounceObjective(x []float64) bool {
	return m.EstimatesGradient() && m.sources.objective.announce(m.UserX(x))
}

// Scheme is the present kind of difference.
func (m *Model) Scheme() deriv.Scheme {
	if m.differences == nil {
		return deriv.Extrapolated
	}
	return m.differences.scheme
}
