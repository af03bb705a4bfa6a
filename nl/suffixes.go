package nl

import (
	"fmt"
	"math"

	"malm/nl/internal/format"
	"malm/solver"
)

// Suffix is a named list of values, with the fields Name, Target, Real, Indices and Values.
// The values that it does not list are 0. Real is false if they are declared as whole numbers.
type Suffix = format.Suffix

// Target is what a suffix's values belong to.
type Target = format.Target

// The targets, with the numbers that the files use.
const (
	OnVariables  = format.Unknowns
	OnRows       = format.Rows
	OnObjectives = format.Objectives
	OnProblem    = format.Problem
)

// Suffix returns a suffix's value for each unknown or row, or its one value for the objective in use or the problem.
// It is nil if the file has no such suffix.
func (m *Model) Suffix(name string, target Target) (values []float64) {
	m.eachValue(name, target, func(k int, value float64) {
		if values == nil {
			values = make([]float64, [...]int{m.N, m.M, 1, 1}[target])
		}
		values[k] = value
	})
	return values
}

func (m *Model) eachValue(name string, target Target, visit func(k int, value float64)) {
	for _, s := range m.Suffixes {
		if s.Name != name || s.Target != target {
			continue
		}
		for k, index := range s.Indices {
			if target != OnObjectives {
				visit(int(index), s.Values[k])
			} else if int(index) == m.Objective-1 {
				visit(0, s.Values[k])
			}
		}
	}
}

// Omegas returns for each of the file's rows its suffix omega, or else the given value.
func (m *Model) Omegas(otherwise float64) []float64 {
	omegas := make([]float64, m.M)
	for i := range omegas {
		omegas[i] = otherwise
	}
	m.eachValue("omega", OnRows, func(i int, own float64) { omegas[i] = own })
	return omegas
}

// Soften gives omega to each of the file's rows that has none from the suffix.
func (m *Model) Soften(omega float64) {
	m.Problem.Omega = append(m.Omegas(omega), make([]float64, len(m.products))...)
}

func (m *Model) applySuffixes(duals []float64) error {
	const scaling = "scaling_factor"
	for _, s := range m.Suffixes {
		if s.Name != scaling && (s.Name != "omega" || s.Target != OnRows) {
			continue
		}
		for k, value := range s.Values {
			if !(value >= 0 && value <= math.MaxFloat64) {
				return fmt.Errorf("%w: the suffix %s is %v on %s; it must be finite and 0 or more",
					solver.ErrInvalid, s.Name, value, m.describe(s.Target, int(s.Indices[k])))
			}
		}
	}
	p := m.Problem
	if m.Suffix("omega", OnRows) != nil {
		m.Soften(0)
	}
	p.XScale, p.RowScale = sizes(m.Suffix(scaling, OnVariables), p.N), sizes(m.Suffix(scaling, OnRows), p.M)
	if scale := sizes(m.Suffix(scaling, OnObjectives), 1); scale != nil {
		p.ObjectiveScale = scale[0]
	}
	m.warmStart(duals)
	return nil
}

func (m *Model) describe(target Target, k int) string {
	return [...]string{"variable " + m.VariableName(k), "row " + m.RowName(k), "an objective", "the problem"}[target]
}

// sizes turns the factors that bring quantities to about 1 into their sizes. A factor of 0 leaves one to the solver.
func sizes(factors []float64, count int) []float64 {
	if factors == nil {
		return nil
	}
	scales := make([]float64, count)
	for k, factor := range factors {
		if size := 1 / factor; size <= math.MaxFloat64 && size > 0 {
			scales[k] = size
		}
	}
	return scales
}

// warmStart takes the bounds' multipliers by their sizes, since clients disagree about the sign of ipopt_zU_in.
func (m *Model) warmStart(duals []float64) {
	if duals != nil {
		m.Start.Multipliers = make([]float64, m.Problem.M)
		for i, dual := range duals {
			m.Start.Multipliers[i] = m.sense() * dual
		}
	}
	for side, name := range []string{"ipopt_zL_in", "ipopt_zU_in"} {
		for j, z := range m.Suffix(name, OnVariables) {
			if m.Start.BoundMultipliers == nil {
				m.Start.BoundMultipliers = make([]float64, m.Problem.N)
			}
			m.Start.BoundMultipliers[j] += float64(1-2*side) * math.Abs(z)
		}
	}
}
