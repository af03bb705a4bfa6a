package nlp

import (
	"math"

	"malm/solver/internal/deriv"
)

// noise is what has been measured of the functions' noise, in the user's units. Differences measure that of their own
// functions whenever they suspect any. For the others it is measured only after steps have failed.
type noise struct {
	objective, rows *deriv.Meter
	// measurements counts those after failed steps.
	measurements int
}

// ObjectiveNoise bounds the measured error of f, in the method's units. It is 0 where only rounding is known.
func (m *Model) ObjectiveNoise() float64 {
	switch d := m.differences; {
	case d != nil && d.gradient != nil:
		return d.gradient.Noise(0) * m.Scale.F
	case m.noise.objective != nil:
		return m.noise.objective.Noise[0] * m.Scale.F
	default:
		return 0
	}
}

// RowNoise is ObjectiveNoise for a row.
func (m *Model) RowNoise(row int) float64 {
	switch d := m.differences; {
	case d != nil && d.jacobian != nil:
		return d.jacobian.Noise(row) * d.passed(row) * m.Scale.Row[row]
	case m.noise.rows != nil:
		return m.noise.rows.Noise[row] * m.Scale.Row[row]
	default:
		return 0
	}
}

// MayBeNoisy is false if no noise has been looked for.
func (m *Model) MayBeNoisy() bool { return m.differences != nil || m.noise.measurements > 0 }

// Noisiest returns the function with the most noise in the method's units, and that noise in the user's.
// The function is a row, or −1 for f.
func (m *Model) Noisiest() (function int, noise float64) {
	if !m.MayBeNoisy() {
		return -1, 0
	}
	function, most := -1, m.ObjectiveNoise()
	noise = most / m.Scale.F
	for i, scale := range m.Scale.Row {
		if own := m.RowNoise(i); own > most {
			function, most, noise = i, own, own/scale
		}
	}
	return function, noise
}

// Noisy reports whether some function has more noise than rounding explains.
func (m *Model) Noisy() bool {
	_, noise := m.Noisiest()
	return noise > 0
}

// MeasureNoise measures that of all functions at a complete point. It is allowed a few times in an attempt.
func (p *Problem) MeasureNoise(at *Point, thorough bool) (err error) {
	const allowed = 3
	if p.noise.measurements++; p.noise.measurements > allowed {
		return nil
	}
	if p.Objective != nil && !p.Constant {
		err = p.measureObjectiveNoise(at, thorough)
	}
	if err == nil && p.M > 0 {
		err = p.measureRowNoise(at, thorough)
	}
	return err
}

func (p *Problem) measureObjectiveNoise(at *Point, thorough bool) error {
	value := []float64{at.F / p.Scale.F}
	if d := p.differences; d != nil && d.gradient != nil {
		return d.gradient.Listen(d.objective, p.UserX(at.X), value, thorough)
	}
	meter, terms := p.meter(&p.noise.objective, 1, at), math.Abs(at.F)
	for j, x := range at.X {
		terms += math.Abs(at.G[j] * x)
	}
	meter.Floor[0] = deriv.RoundingFloor(terms/p.Scale.F, 1/p.Scale.F)
	return meter.Measure(p.ObjectiveAsVector, p.UserX(at.X), value, thorough)
}

func (p *Problem) measureRowNoise(at *Point, thorough bool) error {
	if d := p.differences; d != nil && d.jacobian != nil {
		values, err := p.differencedRows(at)
		if err != nil {
			return err
		}
		return d.jacobian.Listen(d.constraints, p.UserX(at.X), values, thorough)
	}
	meter, values := p.meter(&p.noise.rows, p.M, at), p.weights
	for i, scale := range p.Scale.Row {
		values[i] = at.C[i] / scale
		meter.Floor[i] = deriv.RoundingFloor(p.RowTerms(at, i)/scale, 1/scale)
	}
	return meter.Measure(p.ConstraintsAsVector, p.UserX(at.X), values, thorough)
}

// meter makes one if there is none yet, and gives it the sizes of the variables.
func (p *Problem) meter(meter **deriv.Meter, rows int, at *Point) *deriv.Meter {
	if *meter == nil {
		*meter = deriv.NewMeter(rows, p.Box)
	}
	for j, scale := range p.Scale.Variable {
		(*meter).Size[j] = max(1, math.Abs(at.X[j]-p.Centre[j])) * scale
	}
	return *meter
}
