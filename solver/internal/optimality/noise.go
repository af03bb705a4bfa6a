package optimality

import (
	"math"

	"malm/solver/internal/nlp"
)

// rowNoises is the multiple of its noise by which a row may miss: the step that should meet it has noise too.
const rowNoises = 3

// WithinNoise reports whether the first-order conditions hold to tol, apart from the noise of the rows and the error
// of differences. That is no success: it says that further steps could not tell a better point.
func WithinNoise(p *nlp.Problem, at *nlp.Point, dual *nlp.Dual, tol float64) bool {
	tol = max(tol, LooseTol)
	for i, y := range at.Y {
		shifted, noise := at.C[i]+p.Omega[i]*y, rowNoises*p.RowNoise(i)
		if math.Abs(p.Excess(shifted, i)) > tol+noise || math.Abs(y)*min(1, p.Room(p.N+i, shifted, y)-noise) > tol {
			return false
		}
	}
	for j, z := range dual.Value {
		if !((math.Abs(z)-dual.Error[j])*min(1, p.Room(j, at.X[j], z)) <= tol) {
			return false
		}
	}
	return true
}
