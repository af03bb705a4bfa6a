package fit

import (
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// step shrinks the radius until a step lowers Φ, and takes it. It reports false at a stationary point.
func (f *Fit) step() (bool, error) {
	for f.radius > 0 {
		if err := f.dampedStep(); err != nil {
			return false, newton.IgnoreSingular(err)
		}
		promised, length := f.promisedDecrease(), f.norm(f.move)
		undamped := f.damping <= f.leastDamping
		hidden := math.Abs(promised) <= 10*f.noise
		// A search for feasibility has failed long before it has found its minimiser to the last digit.
		futile := undamped && f.task.Rows == Violation && math.Abs(promised) < futileGain*f.value
		if futile || f.stepIsNegligible(undamped) || hidden && !(undamped && math.Abs(promised) < 0.9*f.remainder) {
			return false, nil
		}
		gain, err := f.try(promised, hidden)
		if err = phase.IgnoreUndefined(err); err != nil {
			return false, err
		}
		switch {
		case gain < poorGain:
			f.radius = min(f.radius, math.MaxFloat64, max(length, 0.1*f.norm(f.dx))) * vec.Clamp(0.5/(1-gain/2), 0.1, 0.5)
		case gain > goodGain || undamped:
			f.radius = 2 * length
		}
		if gain < leastGain {
			continue
		}
		if hidden {
			f.remainder = math.Abs(promised)
		}
		if undamped && gain > goodGain && f.damping*length*length > 1e-3*promised {
			f.leastDamping = max(f.leastDamping/1e3, 1e-40)
		}
		return true, f.accept(gain * promised)
	}
	return false, nil
}

func (f *Fit) stepIsNegligible(undamped bool) bool {
	resolution := 4 * vec.Epsilon
	if undamped && f.task.Rows == Penalty && f.Now.UserError <= f.Tol {
		resolution = f.Tol / 10
	}
	for j, dx := range f.move {
		if math.Abs(dx) > resolution*math.Abs(f.At.X[j]) && f.column(j)*dx*dx > 16*vec.Epsilon*vec.Epsilon*f.value {
			return false
		}
	}
	return true
}

// accept moves to the trial point. After a small decrease it asks which model would have predicted it better,
// as Dennis, Gay and Welsch do: Gauss–Newton is slow when residuals stay large.
func (f *Fit) accept(decrease float64) error {
	slow, visible := decrease < f.value/5, decrease > 100*f.noise
	f.Advance()
	f.Last.Shift, f.curved = f.damping, false
	f.measure()
	if err := f.Record(1); err != nil || !slow {
		return err
	}
	known, err := f.Curvature.Exact(f.At, 0, f.weights)
	if f.curved = known; known && visible {
		miss := f.linearDecrease(f.Trial) - decrease
		f.curved = math.Abs(miss-f.Curvature.Product(f.move)/2) < math.Abs(miss)/2
	}
	return err
}

// promisedDecrease is the fall in Φ that the model predicts for move.
func (f *Fit) promisedDecrease() float64 {
	decrease := f.linearDecrease(f.At)
	if f.curved {
		decrease -= f.Curvature.Product(f.move) / 2
	}
	return decrease
}

// linearDecrease is the fall in Φ from p along move if the rows were linear.
func (f *Fit) linearDecrease(p *nlp.Point) (decrease float64) {
	for i, delta := range f.delta {
		if delta == newton.Ignored {
			continue
		}
		before, moved := f.Excess(p.C[i], i), f.RowProduct(p, i, f.move)
		if f.HasSlack(i) {
			moved = f.Excess(p.C[i]+moved, i) - before
		}
		decrease -= moved * (before + moved/2) / delta
	}
	return decrease
}

// actualDecrease evaluates the rows after move.
func (f *Fit) actualDecrease() (float64, error) {
	for j, x := range f.At.X {
		f.Trial.X[j] = vec.Clamp(x+f.move[j], f.Lower[j], f.Upper[j])
	}
	return f.decreaseAtTrial()
}

func (f *Fit) decreaseAtTrial() (decrease float64, err error) {
	if err := f.RowValues(f.Trial); err != nil {
		return 0, err
	}
	for i, delta := range f.delta {
		if before, after := f.Excess(f.At.C[i], i), f.Excess(f.Trial.C[i], i); delta != newton.Ignored {
			decrease += (before - after) * (before + after) / (2 * delta)
		}
	}
	return decrease, nil
}

// try returns the actual decrease as a share of the promised one. If that is enough, the trial point is complete.
func (f *Fit) try(promised float64, hidden bool) (gain float64, err error) {
	const hopeless = -10
	if promised <= 0 && !hidden {
		return 0, nil
	}
	decrease, err := f.actualDecrease()
	if err == nil && !hidden && decrease < goodGain*promised {
		decrease, err = f.correct(decrease)
	}
	if gain = vec.Max(hopeless, decrease/promised); hidden && decrease > -100*f.noise {
		gain = 1
	} else if hidden || math.IsNaN(gain) {
		gain = hopeless
	}
	if err == nil && gain >= leastGain {
		err = f.Complete(f.Trial)
	}
	if err != nil {
		return hopeless, err
	}
	return gain, nil
}

// correct bends move by a second-order correction, which lets it follow a curved valley.
func (f *Fit) correct(decrease float64) (float64, error) {
	system := &f.System
	if f.curved {
		return decrease, nil
	}
	clear(system.RHS[:f.N])
	for i := range f.M {
		system.RHS[f.N+i] = f.At.C[i] + f.RowProduct(f.At, i, f.dx) - f.Trial.C[i]
	}
	if err := system.Solve(newton.RoughAccuracy); err != nil || !(f.norm(system.Solution) <= f.norm(f.dx)) {
		return decrease, newton.IgnoreSingular(err)
	}
	for j := range f.N {
		f.dx[j] += system.Solution[j]
	}
	f.cutToBounds()
	return f.actualDecrease()
}
