package sensitivity

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/kkt"
	"malm/solver/internal/newton"
	"malm/solver/internal/vec"
)

var errSingular = errors.New("the matrix has the wrong inertia")

// held is the stiffness of an active limit.
var held = math.Inf(1)

const (
	equilibrationPasses = 8
	// softFloor is the least ω that the equilibrated matrix can hold.
	softFloor = 1e-15
	// accuracy is the backward error of each solve, and worstAccuracy one that is useless.
	accuracy, worstAccuracy = 1e-14, 1e-6
	// The floor is taken out again by up to maxCorrections solves, while each leaves less than stall of the residual.
	maxCorrections, stall = 50, 0.9
)

// system is the Newton matrix, with each limit on v = (x, s) as a spring. Its stiffness is multiplier/gap: 0 for a
// limit that is absent, and held for one that is active.
type system struct {
	*expansion
	// force is the change of (∇f − Jᵀy, c). motion and reaction are those of (x, s) and (z, y) that answer it.
	force, motion, reaction []float64

	factors *kkt.System
	// absent marks the lines that are left out: held variables, and rows without a limit.
	absent []bool
	// entries and diagonal are equilibrated by scale. floor is what was added to ω to keep dependent rows apart.
	scale, entries, diagonal, floor []float64
	rhs, solution, previous         []float64
}

func newSystem(e *expansion, resources kkt.Options) (s *system, err error) {
	order := e.N + e.M
	s = &system{expansion: e, absent: make([]bool, order), entries: make([]float64, len(e.h)+len(e.at.J))}
	for _, vector := range []*[]float64{&s.force, &s.motion, &s.reaction, &s.scale, &s.diagonal, &s.floor, &s.rhs, &s.solution, &s.previous} {
		*vector = make([]float64, order)
	}
	s.factors, err = kkt.New(e.lower, e.JacobianLayout.Pattern, resources)
	return s, err
}

// factorize takes from H all that its errors could, if weakened is set. The right inertia then shows a strict minimiser.
func (s *system) factorize(stiffness []float64, weakened bool) error {
	n := s.N
	for k, value := range stiffness {
		s.absent[k] = k < n && value == held || k >= n && value == 0
	}
	s.equilibrate()
	for k, scale := range s.scale {
		switch s.floor[k] = 0; {
		case s.absent[k]:
			s.diagonal[k] = 1
		case k < n:
			s.diagonal[k] = stiffness[k] * scale * scale
		default:
			least, own := softFloor, (s.Omega[k-n]+1/stiffness[k])*scale*scale
			if s.IsHard(k-n) && stiffness[k] == held {
				least = newton.FirstFloor(s.M)
			}
			s.diagonal[k], s.floor[k] = max(own, least), max(0, least-own)
		}
	}
	s.eachEntry(func(slot, row, column int, _ float64) {
		if weakened && row < n && !s.absent[row] && !s.absent[column] {
			doubt := s.hErrors[slot] * s.scale[row] * s.scale[column]
			if s.diagonal[row] -= doubt; row != column {
				s.diagonal[column] -= doubt
			}
		}
	})
	ok, err := s.factors.Factorize(s.entries[:len(s.h)], s.entries[len(s.h):], s.diagonal[:n], s.diagonal[n:])
	if err == nil && !ok {
		return errSingular
	}
	return err
}

// equilibrate brings the largest entry of each line near 1, by Ruiz's method, so that the floor has no unit.
func (s *system) equilibrate() {
	vec.Fill(s.scale, 1)
	for pass, largest := 0, s.rhs; ; pass++ {
		clear(largest)
		s.eachEntry(func(slot, row, column int, value float64) {
			if value *= s.scale[row] * s.scale[column]; s.absent[row] || s.absent[column] {
				value = 0
			}
			s.entries[slot] = value
			largest[row], largest[column] = max(largest[row], math.Abs(value)), max(largest[column], math.Abs(value))
		})
		if pass == equilibrationPasses {
			return
		}
		for k, size := range largest {
			_, exponent := math.Frexp(size)
			s.scale[k] = math.Ldexp(s.scale[k], -exponent/2) // a power of two rounds nothing
		}
	}
}

// respond fills motion and reaction from force. It returns the relative residual that is left in the rows.
func (s *system) respond() (miss float64, err error) {
	if miss, err = s.solve(); err != nil {
		return miss, err
	}
	floats.Mul(s.solution, s.scale)
	left := s.rhs
	copy(left, s.force)
	s.addProduct(left, s.solution)
	for k, absent := range s.absent {
		if !absent {
			left[k] = 0
		}
		if s.motion[k], s.reaction[k] = s.solution[k], left[k]; k >= s.N {
			s.motion[k], s.reaction[k] = left[k], 0-s.solution[k]
		}
	}
	return miss, nil
}

// solve leaves the equilibrated (dx, −dy) in solution. Each correction is a step of the method of multipliers.
func (s *system) solve() (miss float64, err error) {
	clear(s.solution)
	miss = math.Inf(1)
	for range maxCorrections {
		copy(s.previous, s.solution)
		size := 0.0
		for k, force := range s.force {
			if s.rhs[k] = 0; !s.absent[k] {
				s.rhs[k], size = -force*s.scale[k]-s.floor[k]*s.previous[k], max(size, math.Abs(force*s.scale[k]))
			}
		}
		if size == 0 {
			return 0, nil
		}
		reached, err := s.factors.Solve(s.solution, s.rhs, accuracy)
		if errors.Is(err, kkt.ErrInertia) || err == nil && !(reached <= worstAccuracy) {
			return miss, errSingular
		} else if err != nil {
			return miss, err
		}
		floats.Sub(s.previous, s.solution)
		floats.Mul(s.previous, s.floor)
		before := miss
		if miss = vec.MaxAbs(s.previous) / max(size, vec.MaxAbs(s.solution[:s.N])); miss <= vec.Epsilon || miss > stall*before {
			break
		}
	}
	return miss, nil
}
