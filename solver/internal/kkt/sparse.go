package kkt

import (
	"errors"
	"slices"

	"malm/solver/internal/ldl"
	"malm/solver/internal/sparse"
)

const (
	// thinFlops is the number of operations for each entry of L up to which fronts do not pay.
	thinFlops = 24
	// looseThreshold rejects only the pivots whose errors refinement could not remove.
	looseThreshold = 1e-7
	// sparseThreshold is strict enough for stability, and still delays few pivots.
	sparseThreshold = 0.01
	// strictPasses of equilibration bring rows that differ by 1e20 to within about 20.
	strictPasses = 4
)

// sparsePaths is what the paths for a sparse K share: one order, and one copy of the values.
type sparsePaths struct {
	current  bool // whether the pairs were chosen for the present solve
	shape    ldl.Shape
	symbolic *ldl.Symbolic
	values   []float64 // H, J and the diagonal

	static       staticPath
	multifrontal *ldl.Multifrontal
	frontal      [3]frontalPath
	scale        []float64
}

// analyse orders a sparse K, unless an earlier solve had the same pairs.
func (s *System) analyse() error {
	p := s.sparse
	if p == nil || p.current {
		return nil
	}
	partner := make([]int32, s.order())
	s.match(partner)
	if p.symbolic == nil || !slices.Equal(partner, p.shape.Partner) {
		*p = sparsePaths{shape: ldl.Shape{Lower: stack(s.h, s.j), Positive: s.n, Partner: partner}, values: p.values}
		var err error
		if p.symbolic, err = ldl.Analyse(p.shape, s.team); err != nil {
			return err
		}
		s.setSparsePaths()
	}
	p.current = true
	return nil
}

func (s *System) setSparsePaths() {
	p := s.sparse
	p.static.sparsePaths = p
	p.frontal = [...]frontalPath{
		{p, looseThreshold, fastNoise, 1},
		{p, sparseThreshold, fastNoise, strictPasses},
		{p, sparseThreshold, stableNoise, 0},
	}
	var last path = &p.frontal[2]
	if s.order() <= affordableOrder {
		last = &s.whole
	}
	if p.symbolic.FlopsPerEntry() <= thinFlops {
		s.setPaths(&p.static, &p.frontal[1], last)
	} else {
		s.setPaths(&p.frontal[0], &p.frontal[1], last)
	}
}

// stack returns the lower triangle of K by rows.
func stack(h, j sparse.Pattern) sparse.Pattern {
	lower := sparse.Pattern{Start: make([]int32, 1, len(h.Start)+len(j.Start)+1)}
	for _, block := range [...]sparse.Pattern{h, j} {
		offset := lower.Start[len(lower.Start)-1]
		for i := range block.Lines() {
			lower.Start = append(lower.Start, offset+block.Start[i+1])
		}
	}
	lower.Index = slices.Concat(h.Index[:entries(h)], j.Index[:entries(j)])
	return lower
}

func entries(p sparse.Pattern) int {
	if len(p.Start) == 0 {
		return 0
	}
	return int(p.Start[p.Lines()])
}

// load copies K into values, and returns the part that holds the diagonal.
func (p *sparsePaths) load(k *matrix) []float64 {
	inH, inJ := entries(k.h), entries(k.j)
	if p.values == nil {
		p.values = make([]float64, inH+inJ+k.order())
	}
	copy(p.values, k.hessian[:inH])
	copy(p.values[inH:], k.jacobian[:inJ])
	diagonal := p.values[inH+inJ:]
	for i, shift := range k.primal {
		_, _, own := k.hessianRow(i)
		diagonal[i] = own + shift
	}
	for i, d := range k.dual {
		diagonal[k.n+i] = -d
	}
	return diagonal
}

// staticPath takes the pivots as the analysis ordered them.
type staticPath struct {
	*sparsePaths
	factors *ldl.Static
}

func (p *staticPath) factorize(k *matrix, r *resources) (found verdict, err error) {
	if p.factors == nil {
		if p.factors, err = ldl.NewStatic(p.symbolic, r.maxBytes, r.team); err != nil {
			return wrong, err
		}
	}
	p.load(k)
	inertia, err := p.factors.Factorize(p.values, fastNoise, r.team)
	return judge(inertia, k.m), err
}

func (p *staticPath) solve(_ *matrix, _ *resources, x []float64) error {
	p.factors.Solve(x)
	return nil
}

// frontalPath scales K and pivots in fronts.
type frontalPath struct {
	*sparsePaths
	threshold, noise float64
	passes           int // of equilibration; 0 balances the blocks instead
}

func (p *frontalPath) factorize(k *matrix, r *resources) (found verdict, err error) {
	if p.multifrontal == nil {
		if p.multifrontal, err = ldl.NewMultifrontal(p.symbolic, r.maxBytes, r.team); err != nil {
			return wrong, err
		}
		p.scale = make([]float64, k.order())
	}
	if p.passes == 0 {
		k.balanceBlocks(p.scale)
	} else {
		k.equilibrate(p.scale, r.spare, p.passes)
	}
	diagonal, lower := p.load(k), p.shape.Lower
	for i, own := range p.scale {
		values := p.values[lower.Start[i]:]
		for at, j := range lower.Line(i) {
			values[at] *= own * p.scale[j]
		}
		diagonal[i] *= own * own
	}
	inertia, err := p.multifrontal.Factorize(p.values, ldl.Pivoting{Threshold: p.threshold, Noise: p.noise}, r.maxBytes, r.team)
	if errors.Is(err, ldl.ErrFilled) {
		return unaffordable, nil
	}
	return judge(inertia, k.m), err
}

func (p *frontalPath) solve(_ *matrix, r *resources, x []float64) error {
	multiply(x, p.scale)
	err := p.multifrontal.Solve(x, r.team)
	multiply(x, p.scale)
	return err
}
