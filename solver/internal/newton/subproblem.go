package newton

import (
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// Subproblem is what the outer iteration holds fixed. It turns each row into c − s + ωy + ω̃(y − λ) = 0, and each
// limit into gap·z = μ. The paper's λ̃ is y − λ.
type Subproblem struct {
	Lambda         []float64
	OmegaTilde, Mu float64
	// Floor is the least ω̃ of a hard row. It keeps the system regular when rows are redundant.
	Floor float64
}

const (
	firstFloor = 1e-9
	// An inequality gets only the share slackFloor of it. Its slack regularises it, and on a fine mesh the floor
	// would keep the many active ones from settling.
	slackFloor = 1e-8
	// softFloor is the ω from which a soft row is left unregularised.
	softFloor = 1e-14
)

// FirstFloor falls with the number of rows. The least singular value of m differences in a line is
// about 1/m, and a floor above its square would let them drift.
func FirstFloor(rows int) float64 {
	const share = 0.1
	m := float64(max(rows, 1))
	return vec.Clamp(share/(m*m), softFloor, firstFloor)
}

// OmegaTildeOf returns the ω̃ of a row.
func (s *Subproblem) OmegaTildeOf(p *nlp.Problem, row int) float64 {
	if omega := p.Omega[row]; omega > 0 {
		return vec.Max(s.OmegaTilde, vec.Min(s.Floor, softFloor)-omega)
	}
	if p.HasSlack(row) {
		return vec.Max(s.OmegaTilde, s.Floor*slackFloor)
	}
	return vec.Max(s.OmegaTilde, s.Floor)
}

// RowResidual is c − s + ωy + ω̃(y − λ).
func (s *Subproblem) RowResidual(p *nlp.Problem, at *nlp.Point, row int) float64 {
	return p.RowError(at, row) + s.OmegaTildeOf(p, row)*(at.Y[row]-s.Lambda[row])
}
