package malm

import (
	"math"

	"malm/solver/internal/optimality"
	"malm/solver/internal/search"
	"malm/solver/internal/vec"
)

const (
	// The paper's ω̃₁, θ_ω and θ_λ. With λ fixed the rows' residual falls by about θ_ω, so θ_λ must be larger for λ to move again.
	firstOmegaTilde, thetaOmega, thetaLambda = 0.1, 0.1, 0.25
	// quickFall replaces θ_ω when ω̃ is all that is left to remove.
	quickFall = 0.01
	// leastDelta is the least ω + ω̃ of any row.
	leastDelta = 1e-20
	// unmetShare is the share of the rows' residual from which a step counts as held back by ω̃.
	unmetShare = 0.1
)

// subproblemIsSolved is asked after each step. A subproblem is solved loosely: to the residual of the problem's rows.
func (m *Method) subproblemIsSolved() bool {
	return m.M > 0 && (m.isNewtonStep() || m.taken.Acceptance == search.ByTrust ||
		m.subproblemResidual() <= max(m.rowError(), 10*m.step.Mu))
}

func (m *Method) isNewtonStep() bool {
	return m.Setting == Newton && m.taken.Acceptance != search.ByMerit
}

// updateSubproblem is the outer step.
func (m *Method) updateSubproblem() {
	switch {
	case m.isNewtonStep():
		m.updateAsNewton()
	case m.Setting == Penalty:
		m.lowerOmegaTilde(thetaOmega)
	default:
		m.updateAsPaper()
	}
}

// updateAsPaper is lines 10 to 15 of the paper's algorithm, without the optional rise of ω̃.
func (m *Method) updateAsPaper() {
	rows := m.rowError()
	if rows <= thetaLambda*m.leastRowError {
		m.moveLambda()
	} else {
		m.lowerOmegaTilde(thetaOmega)
	}
	m.leastRowError = min(m.leastRowError, rows)
}

// updateAsNewton moves λ to y, with ω̃ at its floor. If that floor has slowed the step, it falls while the rows
// do not hold yet. Once they do, λ stays: without multipliers at the solution, y would grow for ever.
func (m *Method) updateAsNewton() {
	residual, left, _ := m.unmet()
	heldBack, hold := left > unmetShare*residual, m.Now.Infeasibility <= m.Tol/10
	if heldBack && hold && m.SoftRows == 0 {
		return
	}
	m.moveLambda()
	if left > unmetShare/10*residual && !hold && m.taken.Length == m.taken.Longest {
		m.lowerOmegaTilde(quickFall)
	}
}

// moveLambda is the paper's λ ← λ + λ̃ and λ̃ ← 0.
func (m *Method) moveLambda() {
	if m.Setting != Penalty {
		copy(m.step.Lambda, m.At.Y)
	}
}

// lowerOmegaTilde goes on with the floor once ω̃ has reached that.
func (m *Method) lowerOmegaTilde(factor float64) {
	step := &m.step
	step.OmegaTilde *= factor
	if step.OmegaTilde < step.Floor {
		step.Floor, step.OmegaTilde = max(leastDelta, step.OmegaTilde, step.Floor*factor), 0
	}
}

// unmet returns three maxima over the hard rows: the last step's residual, what it left of that because of ω̃
// if that is notable and beyond rounding, and |y|.
func (m *Method) unmet() (residual, left, y float64) {
	rows := len(m.Omega)
	r, delta, dy, multipliers := m.step.Residual[:rows], m.step.Delta[:rows], m.step.Y[:rows], m.At.Y[:rows]
	for i, omega := range m.Omega {
		if omega == 0 {
			residual, y = vec.Max(residual, math.Abs(r[i])), vec.Max(y, math.Abs(multipliers[i]))
			if rest := math.Abs(delta[i] * dy[i]); rest > left && rest > unmetShare/10*residual && rest > 10*vec.Epsilon*m.RowTerms(m.At, i) {
				left = rest
			}
		}
	}
	return residual, left, y
}

// rowError is the paper's ‖c + ωλ + ωλ̃‖, in the maximum norm.
func (m *Method) rowError() (largest float64) {
	for i := range m.M {
		largest = vec.Max(largest, math.Abs(m.RowError(m.At, i)))
	}
	return largest
}

// subproblemResidual is the largest residual of stationarity and of the subproblem's rows.
func (m *Method) subproblemResidual() float64 {
	m.step.FormResidual(m.work[:m.M], &m.Problem, m.At)
	rows := vec.MaxAbs(m.work[:m.M])
	return max(rows, m.stationarityResidual())
}

// stationarityResidual is measured against the multipliers, since large ones make it large at any
// distance from a solution.
func (m *Method) stationarityResidual() float64 {
	const usualMultiplier, absorbed = 100, 0.1
	gradient, y, z := m.work, m.At.Y, m.At.Z[:len(m.Limits)]
	slacks, low, high := gradient[m.N:][:len(y)], m.Lower[m.N:][:len(y)], m.Upper[m.N:][:len(y)]
	copy(gradient, m.Dual.Value)
	var multipliers, largest float64
	for i := range y {
		multipliers += math.Abs(y[i])
		if slacks[i] = 0; low[i] != high[i] {
			slacks[i] = y[i]
		}
	}
	for k, l := range m.Limits {
		gradient[l.Index] -= l.Sign * z[k]
		multipliers += z[k]
	}
	for k, l := range m.Limits { // what a small change of z would remove is a matter of centrality
		gradient[l.Index] = max(0, math.Abs(gradient[l.Index])-absorbed*z[k])
	}
	noise, size := m.Dual.Error, m.Dual.Size[:len(m.Dual.Error)]
	for j, slope := range gradient[:len(noise)] {
		largest = vec.Max(largest, math.Abs(slope)-noise[j]-optimality.RoundingAllowance*size[j])
	}
	return max(largest, vec.MaxAbs(slacks)) / max(1, multipliers/float64(usualMultiplier*(1+m.M+len(m.Limits))))
}
