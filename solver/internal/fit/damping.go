package fit

import (
	"errors"
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	// radiusBand is the factor by which a step may miss the radius.
	radiusBand = 1.3
	// maxHoldRounds bounds how often a step is recomputed for the limits that it would cross.
	maxHoldRounds = 3
)

// dampedStep finds a step that fits the radius, by Newton's method on 1/‖D·dx‖ as a function of ξ.
// move receives it, cut back to the bounds.
func (f *Fit) dampedStep() error {
	low, high := 0.0, math.Inf(1)
	f.damping = max(f.damping/10, f.leastDamping)
	for attempt := 0; f.damping < newton.LargestShift && attempt < 60; attempt++ {
		length, rate, err := f.solveDamped()
		switch {
		case errors.Is(err, newton.ErrSingular) && f.curved:
			f.curved = false
			continue
		case errors.Is(err, newton.ErrSingular):
			low, f.damping, f.leastDamping = f.damping, 100*f.damping, 100*f.damping
			continue
		case err != nil:
			return err
		}
		short := length < f.radius/radiusBand && f.damping > f.leastDamping && attempt < 6
		if length <= radiusBand*f.radius && !short {
			f.cutToBounds()
			return nil
		}
		if short {
			high = f.damping
		} else {
			low = f.damping
		}
		f.damping += rate * (length/f.radius - 1)
		if low > 0 && !(f.damping > low && f.damping < high) {
			f.damping = min(math.Sqrt(low*high), 100*low)
		}
		f.damping = vec.Max(f.damping, f.leastDamping)
	}
	return newton.ErrSingular
}

// weighRows fills the dual diagonal, without the inequalities that hold.
func (f *Fit) weighRows() {
	for i, y := range f.weights {
		if f.System.Dual[i] = f.delta[i]; y == 0 && f.HasSlack(i) {
			f.System.Dual[i] = newton.Ignored
		}
	}
}

// solveDamped computes the step for the present ξ. It returns ‖D·dx‖ and, if that misses the radius,
// the rise in ξ that would halve it.
func (f *Fit) solveDamped() (length, rate float64, err error) {
	system := &f.System
	if !f.curved {
		clear(f.Curvature.Values)
	}
	clear(system.RHS)
	for j := range f.N {
		system.Primal[j], system.RHS[j] = f.damping*f.column(j)+f.sigma[j], -f.gradient.Value[j]
	}
	f.weighRows()
	for round := 0; round == 0 || round <= maxHoldRounds && len(f.Limits) > 0 && f.holdAtLimits(); round++ {
		if err = f.Interrupt(); err == nil {
			err = system.Factorize(f.At)
		}
		if err == nil {
			err = system.Solve(newton.StepAccuracy)
		}
		if err != nil {
			return 0, 0, err
		}
	}
	copy(f.dx, system.Solution)
	for i := range f.M {
		f.dy[i] = -system.Solution[f.N+i]
	}
	length = f.norm(f.dx)
	if length <= radiusBand*f.radius && (f.damping <= f.leastDamping || length >= f.radius/radiusBand) || length == 0 {
		return length, 0, nil
	}
	clear(system.RHS)
	for j := range f.N {
		system.RHS[j] = f.column(j) * f.dx[j] / length
	}
	if err = system.Solve(newton.RoughAccuracy); err != nil {
		return 0, 0, err
	}
	for j := range f.N {
		rate += system.RHS[j] * system.Solution[j]
	}
	return length, 1 / rate, nil
}

// holdAtLimits changes the system so that it sees the limits that its solution would cross, and reports
// whether there were any. Such a row joins the fit, and such a variable is tied to a point near its bound.
func (f *Fit) holdAtLimits() (found bool) {
	const tie = 1e8
	system, share := &f.System, f.boundaryFraction()
	for j, x := range f.At.X {
		dx, stiffness := system.Solution[j], tie*f.column(j)
		if held := vec.Clamp(dx, share*(f.Lower[j]-x), share*(f.Upper[j]-x)); held != dx && system.Primal[j] < stiffness {
			system.Primal[j] += stiffness
			system.RHS[j] += stiffness * held
			found = true
		}
	}
	for i, delta := range f.delta {
		if system.Dual[i] == delta {
			continue
		}
		moved := f.RowProduct(f.At, i, system.Solution)
		if excess := f.Excess(f.At.C[i]+moved, i); excess != 0 {
			system.Dual[i], system.RHS[f.N+i], found = delta, moved-excess, true
		}
	}
	return found
}

// boundaryFraction is the share of the gap to a bound that a step may use.
func (f *Fit) boundaryFraction() float64 {
	if f.task.Interior {
		return phase.BoundaryFraction
	}
	return 1 - vec.Clamp(f.Now.Error(), 1e-8, 1-phase.BoundaryFraction)
}

func (f *Fit) cutToBounds() {
	share := f.boundaryFraction()
	for j, x := range f.At.X {
		f.move[j] = vec.Clamp(f.dx[j], share*(f.Lower[j]-x), share*(f.Upper[j]-x))
	}
}
