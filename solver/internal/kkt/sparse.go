package kkt

import (
	"errors"
	"slices"

	"malm/solver/internal/ldl"
	"malm/solver/internal/sparse"
)

// thinFlops is the number of operations for each entry of L up to which fronts do not pay.
const thinFlops = 22

// keptBytesPerEntry of K covers the copies of its pattern and values, and the order.
const keptBytesPerEntry = 16

// sparsePaths is what the paths for a sparse K share: one order, and one copy of the values.
type sparsePaths struct {
	current  bool // whether the pairs were chosen for the present solve
	partner  []int32
	expected int // the factorisations that the order was chosen for
	lower    sparse.Pattern
	symbolic *ldl.Symbolic
	loader

	static       *ldl.Static
	multifrontal *ldl.Multifrontal
	scale        []float64

	analysisBytes, staticBytes, frontalBytes int64
}

// analyse orders K, unless an earlier solve had the same pairs.
func (p *sparsePaths) analyse(k *matrix, r *resources) (err error) {
	if p.current {
		return nil
	}
	partner := make([]int32, k.order())
	if k.match(partner); r.interrupted() {
		return ErrInterrupted
	}
	if p.symbolic == nil || p.expected != r.factorizations || !slices.Equal(partner, p.partner) {
		r.held -= p.staticBytes + p.frontalBytes + p.analysisBytes
		*p = sparsePaths{partner: partner, expected: r.factorizations, loader: p.loader}
		if err := r.claim(keptBytesPerEntry * k.sparseEntries()); err != nil {
			return err
		}
		p.analysisBytes, p.lower = keptBytesPerEntry*k.sparseEntries(), stack(k.h, k.j)
		if r.interrupted() {
			return ErrInterrupted
		}
		p.symbolic, err = ldl.Analyse(ldl.Shape{Lower: p.lower, Positive: k.n, Partner: partner, Factorizations: p.expected}, r.team)
	}
	p.current = err == nil
	return err
}

func (p *sparsePaths) thin() bool { return p.symbolic.FlopsPerEntry() <= thinFlops }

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

// fastSparse takes the pivots as the analysis ordered them: always in a thin factor, and otherwise
// unless they are nearly zero.
type fastSparse struct{ frontalPath }

func (p *fastSparse) factorize(k *matrix, r *resources) (found verdict, err error) {
	if err := p.analyse(k, r); err != nil {
		return wrong, err
	}
	if !p.thin() {
		return p.frontalPath.factorize(k, r)
	}
	if p.static == nil {
		if p.static, err = ldl.NewStatic(p.symbolic, r.room(0), r.team); err != nil {
			return wrong, r.inFull(err, 0)
		}
		p.staticBytes = p.static.Bytes()
		r.held += p.staticBytes
	}
	if err := p.load(k, nil, r.team); err != nil {
		return wrong, err
	}
	inertia, err := p.static.Factorize(p.values, p.noise, r.team)
	return judge(inertia, k.m), err
}

func (p *fastSparse) solve(k *matrix, r *resources, x []float64) error {
	if !p.thin() {
		return p.frontalPath.solve(k, r, x)
	}
	return p.static.Solve(x, r.team)
}

// frontalPath scales K and pivots in fronts.
type frontalPath struct {
	*sparsePaths
	care
}

func (p *frontalPath) factorize(k *matrix, r *resources) (found verdict, err error) {
	if err := p.analyse(k, r); err != nil {
		return wrong, err
	}
	if p.multifrontal == nil {
		if p.multifrontal, err = ldl.NewMultifrontal(p.symbolic, r.room(0), r.team); err != nil {
			return wrong, r.inFull(err, 0)
		}
		p.scale = make([]float64, k.order())
	}
	if p.findScale(k, p.scale, r.spare); r.interrupted() {
		return wrong, ErrInterrupted
	}
	if err := p.load(k, p.scale, r.team); err != nil {
		return wrong, err
	}
	inertia, err := p.multifrontal.Factorize(p.values, p.pivoting(k.m), r.room(p.frontalBytes), r.team)
	err = r.inFull(err, p.frontalBytes)
	r.held, p.frontalBytes = r.held-p.frontalBytes+p.multifrontal.Bytes(), p.multifrontal.Bytes()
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
