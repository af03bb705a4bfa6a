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

// tildes holds the ω̃ of hard rows. That of a soft row is least, or what brings ω + ω̃ up to soft.
type tildes struct{ least, soft, equality, inequality float64 }

func (s *Subproblem) tildes() tildes {
	return tildes{s.OmegaTilde, min(s.Floor, softFloor), max(s.OmegaTilde, s.Floor), max(s.OmegaTilde, s.Floor*slackFloor)}
}

func (t tildes) of(omega float64, hasSlack bool) float64 {
	switch {
	case omega > 0:
		return vec.Max(t.least, t.soft-omega)
	case hasSlack:
		return t.inequality
	default:
		return t.equality
	}
}

// OmegaTildeOf returns the ω̃ of a row.
func (s *Subproblem) OmegaTildeOf(p *nlp.Problem, row int) float64 {
	return s.tildes().of(p.Omega[row], p.HasSlack(row))
}

// FormResidual fills r = c − s + ωy + ω̃(y − λ).
func (s *Subproblem) FormResidual(r []float64, p *nlp.Problem, at *nlp.Point) {
	m, tilde := len(r), s.tildes()
	low, high := p.Lower[p.N:][:m], p.Upper[p.N:][:m]
	c, slack, y, omega, lambda := at.C[:m], at.S[:m], at.Y[:m], p.Omega[:m], s.Lambda[:m]
	for i := range r {
		r[i] = c[i] - slack[i] + omega[i]*y[i] + tilde.of(omega[i], low[i] != high[i])*(y[i]-lambda[i])
	}
}
