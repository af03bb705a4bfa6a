package phase

import (
	"math"

	"malm/solver/internal/optimality"
)

const (
	// PatienceInNoise is the number of Drowned points after which the steps have stopped gaining.
	PatienceInNoise = 2
	// Noise is looked for only where the violation, and the relative gain that a step promised, are below this.
	nearEnd = 1e-2
	// Noise can make a step fail that promises up to so many times as much.
	hiddenGain = 30
	// A new measurement changes the differences if it differs from the last by this factor.
	newNoise = 3
)

// LagrangianNoise bounds the measured error of f − yᵀc at the current point.
func (s *State) LagrangianNoise() float64 {
	if !s.Noisy() {
		return 0
	}
	noise := s.ObjectiveNoise()
	for i, y := range s.At.Y {
		noise += math.Abs(y) * s.RowNoise(i)
	}
	return noise
}

// Drowned reports whether measured noise explains all that is left of the residuals.
func (s *State) Drowned() bool {
	return s.Noisy() && optimality.WithinNoise(&s.Problem, s.At, &s.Dual, s.Tol)
}

// BlameNoise follows steps that have stopped gaining, of which the last promised so much. It returns Going if it
// has learnt something of the noise or taken better differences, Noisy if the noise leaves nothing to gain, and
// Stalled if it finds no fault with the noise.
func (s *State) BlameNoise(promise float64) (Reason, error) {
	q, before := &s.Now, s.LagrangianNoise()
	switch noisy := s.Noisy(); {
	case q.Acceptable(s.Tol):
		return Stalled, nil
	case noisy && s.Coarse():
		return Going, s.SharpenDerivatives()
	case !noisy && (s.Coarse() || q.NoiseLimited || q.Infeasibility > nearEnd || math.Abs(promise) > nearEnd*(1+math.Abs(s.At.F))):
		return Stalled, nil
	}
	if err := s.MeasureNoise(s.At, true); err != nil {
		return Going, err
	}
	switch noise := s.LagrangianNoise(); {
	case noise > newNoise*before || before > newNoise*noise:
		return Going, s.reviseDerivatives()
	case !s.Noisy() || !optimality.RowsHoldToRounding(&s.Problem, s.At) || math.Abs(promise) > hiddenGain*noise && !s.Drowned():
		return Stalled, nil
	case s.CanSharpen():
		return Going, s.SharpenDerivatives()
	default:
		return Noisy, nil
	}
}
