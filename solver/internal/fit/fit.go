// Package fit minimises Φ = Σ e²/(2δ), where e is each row's excess over its limits, by the method of
// Levenberg and Marquardt with Moré's scaling. It solves problems whose f is constant, and it restores
// the hard rows of others. A step is the Newton step with λ = y = −e/δ and the shift ξ·D²:
//
//	⎡ H + ξD² + Σ   Jᵀ ⎤ ⎡  dx ⎤   ⎡ Jᵀy ⎤
//	⎣      J        −δ ⎦ ⎣ −dy ⎦ = ⎣  0  ⎦
//
// D holds the weighted column norms of J, which may fall only slowly, and ξ keeps ‖D·dx‖ within a radius. H is 0
// unless the rows' curvature predicted the last step better. Σ is Coleman and Li's |∇Φ|/gap, for the
// bound that the gradient pushes each variable towards.
package fit

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// Rows says which rows a fit weighs, and in which units.
type Rows int

const (
	// Penalty is the problem's own penalty, with any hard rows as stiff soft ones.
	Penalty Rows = iota
	// Violation and UserViolation are the hard rows' squared violation, in the method's units and the user's.
	Violation
	UserViolation
)

// Task describes a fit.
type Task struct {
	Rows Rows
	// A fit is Done when Φ has fallen to this Share of its first value, or the hard rows hold to this Infeasibility.
	Share, Infeasibility float64
	// WhileConstant makes it Done as soon as f turns out not to be constant.
	WhileConstant bool
	// Interior keeps x off its bounds, for a barrier that follows. Cautious takes short steps.
	Interior, Cautious bool
}

// Fit is the method, and what it remembers.
type Fit struct {
	*phase.State
	task Task
	// gradient holds ∇Φ, weights y, sigma Σ, and columns D².
	gradient                       nlp.Dual
	delta, weights, sigma, columns []float64
	// dx and dy are the step, and move is dx cut back to the bounds.
	dx, dy, move []float64
	region
	escapes uint64
}

type region struct {
	// value is Φ, and noise is its rounding error.
	value, noise float64
	radius       float64
	// damping is ξ, and leastDamping is what is tried first: it only keeps the system regular.
	damping, leastDamping float64
	// remainder is the decrease that the last step promised, once rounding hides that.
	remainder float64
	// curved says that H is in use.
	curved bool
}

const (
	firstDamping = 1e-12
	// hardWeight is how much more a hard row weighs than any soft one.
	hardWeight = 1e4
	// leastGain is the share of the predicted decrease that a step must achieve.
	leastGain = 1e-4
	// Below poorGain the radius shrinks, and above goodGain it grows.
	poorGain, goodGain = 0.25, 0.75
	futileGain         = 1e-9
	maxEscapes         = 10
	// noiseShare of a row's measured noise counts. That is a bound, where the rounding beside it is a typical value.
	noiseShare = 0.1
)

// Reserve binds the fit to a state, and takes its vectors from the pool.
func (f *Fit) Reserve(pool *vec.Pool, state *phase.State) {
	f.State = state
	pool.Take(f.M, &f.delta, &f.weights, &f.dy)
	pool.Take(f.N, &f.sigma, &f.columns, &f.dx, &f.move)
	f.gradient.Reserve(pool, f.N)
}

// Run steps from the current point. It returns Done, Minimal if Φ is, Noisy, or Stalled.
func (f *Fit) Run(task Task) (phase.Reason, error) {
	f.task, f.escapes = task, 0
	f.begin()
	first, mark, slow := f.value, f.value, 0
	for !f.isDone(first) {
		if f.value == 0 || f.value <= vec.Epsilon*vec.Epsilon*first && f.Now.UserError <= f.Tol/1e4 {
			return phase.Minimal, nil
		}
		if err := f.MayStep(); err != nil {
			return phase.Going, err
		}
		moved, err := f.step()
		if err == nil && !moved && f.Coarse() {
			moved, err = true, f.SharpenDerivatives()
			f.begin()
		}
		if err == nil && !moved && task.Rows == Penalty && f.HardRows == 0 {
			var reason phase.Reason
			f.refineMultipliers()
			clear(f.dy)
			if reason, err = f.BlameNoise(0); reason == phase.Noisy {
				return reason, err
			} else if moved = reason == phase.Going; moved {
				f.begin()
			}
		}
		if err == nil && !moved {
			moved, err = f.leaveSaddle()
		}
		if err != nil || !moved {
			f.refineMultipliers()
			return phase.Minimal, err
		}
		gain, patience := f.leastPace()
		slow++
		if f.value < (1-gain)*mark {
			mark, slow = f.value, 0
		} else if slow > patience {
			return phase.Stalled, nil
		}
	}
	return phase.Done, nil
}

// leastPace returns the share by which Φ must fall within so many steps, or the fit has stalled.
func (f *Fit) leastPace() (gain float64, steps int) {
	switch {
	case f.task.Rows != Penalty && f.Now.Infeasibility <= optimality.LooseTol: // it is only polishing
		return 0.5, 4
	case f.task.Rows == Violation: // it has to bring Φ to 0, and another attempt will do that sooner
		return 0.2, 100
	default:
		return 1e-3, 200
	}
}

func (f *Fit) isDone(first float64) bool {
	return f.task.WhileConstant && !f.Constant ||
		f.task.Rows != Penalty && (f.value <= f.task.Share*first || f.Now.Infeasibility <= f.task.Infeasibility)
}

// refineMultipliers takes the y of the last step, which is within rounding of −e/ω, and unlike it leaves no dual residual.
func (f *Fit) refineMultipliers() {
	if f.task.Rows == Penalty && f.HardRows == 0 && f.Now.UserError > f.Tol {
		for i, dy := range f.dy {
			f.At.Y[i] += dy
		}
		f.Assess()
	}
}

func (f *Fit) begin() {
	stiffest := math.Inf(1)
	for _, omega := range f.Omega {
		if omega > 0 {
			stiffest = vec.Min(stiffest, omega)
		}
	}
	for i, scale := range f.Scale.Row {
		switch rows := f.task.Rows; {
		case rows == Penalty && f.IsHard(i):
			f.delta[i] = stiffest / hardWeight
		case rows == Penalty:
			f.delta[i] = f.Omega[i]
		case !f.IsHard(i):
			f.delta[i] = newton.Ignored
		case rows == UserViolation:
			f.delta[i] = scale * scale
		default:
			f.delta[i] = 1
		}
	}
	clear(f.columns)
	clear(f.dy)
	f.region, f.Last = region{leastDamping: firstDamping, remainder: math.Inf(1)}, phase.Parameters{}
	f.measure()
	if f.radius = max(f.norm(floats.SubTo(f.move, f.At.X, f.Centre)), math.Sqrt(f.value)); f.task.Cautious {
		f.radius /= 10
	}
}

// measure assesses the current point and linearises Φ there.
func (f *Fit) measure() {
	p, columns := f.At, f.sigma
	f.value, f.noise = 0, 0
	clear(columns)
	clear(f.weights)
	for i, delta := range f.delta {
		excess := f.Excess(p.C[i], i)
		if delta == newton.Ignored || excess == 0 && f.HasSlack(i) {
			continue
		}
		size, weight := math.Abs(p.C[i]), 1/delta
		values, indices := f.Row(p, i)
		for k, j := range indices {
			columns[j] += values[k] * values[k] * weight
			size += math.Abs(values[k] * p.X[j])
		}
		f.weights[i] = -excess / delta
		f.value += excess * excess * weight / 2
		noise := vec.Epsilon*size + f.RowNoise(i)*noiseShare
		f.noise += noise * (math.Abs(excess) + noise) * weight
	}
	f.updateColumns(columns)
	if clear(p.Y); f.task.Rows == Penalty {
		copy(p.Y, f.weights)
	}
	f.Assess()
	if f.task.Rows == Penalty && f.Constant {
		copy(f.gradient.Value, f.Dual.Value)
	} else {
		f.FormDual(&f.gradient, p, 0, f.weights)
	}
	for j, slope := range f.gradient.Value {
		f.sigma[j] = math.Abs(slope) / (f.Room(j, p.X[j], slope) + 0x1p-300)
	}
}

// updateColumns takes new column norms into D². One that happens to be tiny would invite long steps in its
// variable, and the radius would then shrink until the others stand still.
func (f *Fit) updateColumns(columns []float64) {
	least := 0.0
	if f.task.Cautious {
		least = vec.MaxAbs(columns)
	} else if f.task.Rows != Penalty {
		least = vec.MaxAbs(columns) / 100
	}
	for j, column := range columns {
		reach := 100 * f.Size(j, f.At.X[j]) // the move that a radius of √Φ may allow
		f.columns[j] = max(f.columns[j]/2, column, least, f.value/(reach*reach))
	}
}

// column is D² for one variable. One that no row has depended on yet is given unit scale.
func (f *Fit) column(j int) float64 {
	if f.columns[j] > 0 {
		return f.columns[j]
	}
	return 1
}

// norm is ‖D·dx‖.
func (f *Fit) norm(dx []float64) (norm float64) {
	for j := range f.N {
		norm += f.column(j) * dx[j] * dx[j]
	}
	return math.Sqrt(norm)
}

// leaveSaddle steps off a stationary point of Φ that is no minimiser.
func (f *Fit) leaveSaddle() (bool, error) {
	if f.value <= 100*f.noise || f.curved && f.damping <= f.leastDamping || f.escapes == maxEscapes {
		return false, nil
	}
	if known, err := f.Curvature.Exact(f.At, 0, f.weights); err != nil || !known {
		return false, err
	}
	f.weighRows()
	curvature, err := f.System.NegativeCurvature(f.At, f.sigma, f.escapes)
	if err != nil || curvature == 0 {
		return false, err
	}
	f.escapes++
	if moved, err := f.Descend(curvature, max(f.noise, 1e-10*f.value), f.decreaseAtTrial); err != nil || !moved {
		return false, err
	}
	f.Advance()
	f.begin()
	return true, f.Record(1)
}
