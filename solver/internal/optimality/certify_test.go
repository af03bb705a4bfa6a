package optimality

import (
	"math"
	"testing"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// pointOnOneRow gives a point of two free variables its problem, with one hard row c = 0, and y = 0.
func pointOnOneRow(at *nlp.Point) (*nlp.Problem, *nlp.Dual) {
	given := &nlp.Definition{N: 2, M: 1}
	layout, infinity := given.JacobianLayout(), math.Inf(1)
	p := &nlp.Problem{Given: given, Omega: []float64{0}, Origin: []float64{0, 0}, HardRows: 1,
		Lower: []float64{-infinity, -infinity, 0}, Upper: []float64{infinity, infinity, 0},
		Model: nlp.Model{N: 2, M: 1, JacobianLayout: &layout, Centre: []float64{0, 0},
			Scale: nlp.Scale{F: 1, Row: []float64{1}, Variable: []float64{1, 1}}}}
	var dual nlp.Dual
	dual.Reserve(&vec.Pool{Storage: make([]float64, 6)}, 2)
	at.Y = []float64{0}
	p.FormDual(&dual, at, 1, at.Y)
	return p, &dual
}

func TestUnboundedNeedsMoreThanAFarPoint(t *testing.T) {
	// Each point is (a, b) = (1e15, 1e25), with one row c = 0 whose slopes are 1. f depends on a alone.
	for name, c := range map[string]struct {
		first, f, slope, row float64
		unbounded            bool
	}{
		"a line, whose row holds to rounding":  {0, -1e15, -1, 0.5, true},
		"a logarithm":                          {0, -35, -1e-15, 0, true},
		"a logarithm that begins high":         {1e4, 1e4 - 35, -1e-15, 0, true},
		"an angle that has run away":           {130, 125, 0, 0.5, false},
		"a sum of squares that began high":     {1e9, 24, 0, 0.5, false},
		"a flat direction, whose row holds":    {130, 125, 0, 0, false},
		"a logarithm, whose row does not hold": {0, -35, -1e-15, 0.5, false},
		"a line, whose row does not hold":      {0, -1e15, -1, 1e22, false},
		"a fall that the violation has bought": {0, -1e15, -1, 1e15, false},
		"a fall that is levelling off":         {1e5, 1e4, -1e-13, 0, false},
	} {
		at := &nlp.Point{X: []float64{1e15, 1e25}, F: c.f, C: []float64{c.row}, G: []float64{c.slope, 0}, J: []float64{1, 1}}
		p, dual := pointOnOneRow(at)
		p.FirstValue = c.first
		if got := Certify(Unbounded, p, at, dual, 1e-8); got != c.unbounded {
			t.Errorf("%s: unbounded is %v", name, got)
		}
	}
}

func TestReplacedUnitsAskNoMoreOfARowThanRoundingAllows(t *testing.T) {
	// The row is a − b = 0 at a = b = x, and the method's unit for it is 2²⁴ times finer than the user's.
	for name, c := range map[string]struct {
		x, row float64
		solved bool
	}{
		"one rounding of large terms":        {3e8, 6e-8, true},
		"the same residual with small terms": {3, 6e-8, false},
		"one rounding of runaway terms":      {3e12, 5e-4, false},
	} {
		at := &nlp.Point{X: []float64{c.x, c.x}, C: []float64{c.row}, G: []float64{0, 0}, J: []float64{1, -1}}
		p, dual := pointOnOneRow(at)
		p.Equilibrated, p.Scale.Row[0], p.Scale.OfRows = true, 0x1p24, true
		if got := Certify(Solution, p, at, dual, 1e-8); got != c.solved {
			t.Errorf("%s: solved is %v", name, got)
		}
	}
}
