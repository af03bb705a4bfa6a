package kkt

import (
	"errors"
	"slices"

	"malm/solver/internal/ldl"
)

// Up to thinFlops operations for each entry of L, a matrix without pairs is factorised row by row.
// Up to blockedFlops fronts do not pay, or up to half of that without pairs to fill the blocks.
const thinFlops, blockedFlops = 22, 110

// maxBeliefs is how often the outcome of a futile climb is assumed before it is tried again.
const maxBeliefs = 8

// keptBytesPerRow of K covers its partner and the order.
const keptBytesPerRow = 16

// sparsePaths is what the paths for a sparse K share: one order, and its factors.
type sparsePaths struct {
	current          bool // whether the pairs were chosen for the present solve
	proven           bool // whether the first path has needed no help since they were chosen
	partner, defined []int32
	expected         int // the factorisations that the order was chosen for
	symbolic         *ldl.Symbolic

	static       *ldl.Static
	multifrontal *ldl.Multifrontal

	blocks
	// The first path lost a pivot at lostAt. That counts as a wrong inertia at futileAt, for beliefs more matrices.
	lostAt, futileAt, beliefs int

	analysisBytes, staticBytes, frontalBytes int64
}

// analyse readies the pairs and the order for a solve. A warm one goes on with those that have served so far.
func (p *sparsePaths) analyse(k *matrix, r *resources) (err error) {
	if p.current {
		return nil
	}
	if !r.warm || !p.proven || p.expected != r.factorizations {
		err = p.choosePairs(k, r)
	}
	p.restart()
	p.current, p.proven, p.lostAt, p.beliefs = err == nil, err == nil, ldl.None, 0
	return err
}

// choosePairs also orders K, unless an earlier solve had the same pairs.
func (p *sparsePaths) choosePairs(k *matrix, r *resources) (err error) {
	partner := make([]int32, k.order())
	defined := k.match(partner, r.idle)
	if r.interrupted() {
		return ErrInterrupted
	}
	if p.symbolic == nil || p.expected != r.factorizations || !slices.Equal(partner, p.partner) || !slices.Equal(defined, p.defined) {
		r.held -= p.staticBytes + p.blockedBytes + p.frontalBytes + p.analysisBytes
		*p = sparsePaths{partner: partner, defined: defined, expected: r.factorizations}
		if err := r.claim(keptBytesPerRow * int64(k.order())); err != nil {
			return err
		}
		p.analysisBytes = keptBytesPerRow * int64(k.order())
		p.symbolic, err = ldl.Analyse(ldl.Shape{Leading: k.h, Trailing: k.j, Partner: partner, Early: defined, Factorizations: p.expected}, r.idle, r.team)
	}
	return err
}

func (p *sparsePaths) thin() bool {
	return !p.symbolic.HasPairs() && p.symbolic.FlopsPerEntry() <= thinFlops
}

func (p *sparsePaths) inBlocks() bool {
	flops := p.symbolic.FlopsPerEntry()
	return !p.thin() && (flops <= blockedFlops/2 || flops <= blockedFlops && p.symbolic.HasPairs())
}

// learns reports whether the first path is about to take over the pivots of the fronts.
func (p *sparsePaths) learns() bool {
	return p != nil && p.blocked != nil && p.offer != nil && !p.declined
}

// noteClimb hears what came of a matrix that began on the first path. If that lost a pivot, and the others found
// the matrix singular, or wrong at great cost, the next few that lose the same pivot do without them.
func (p *sparsePaths) noteClimb(found verdict) {
	if p == nil || !p.current || p.lostAt == ldl.None || found == right {
		return
	}
	if found != wrong || p.multifrontal != nil && p.multifrontal.Swollen() {
		p.futileAt, p.beliefs = p.lostAt, maxBeliefs
	}
}

// believe returns the first path's verdict, given where it stopped.
func (p *sparsePaths) believe(found verdict, stopped interface{ LostAt() int }) verdict {
	if p.lostAt = ldl.None; found != doubtful {
		return found
	}
	if at := stopped.LostAt(); p.beliefs == 0 || at != p.futileAt {
		p.lostAt = at
		return doubtful
	}
	p.beliefs--
	return wrong
}

// values returns K for a sparse factorisation, with its diagonal in the given memory.
func (k *matrix) values(diagonal []float64) ldl.Values {
	for i, shift := range k.primal {
		_, _, own := k.hessianRow(i)
		diagonal[i] = own + shift
	}
	for i, d := range k.dual {
		diagonal[k.n+i] = -d
	}
	return ldl.Values{Leading: k.hessian[:k.h.Entries()], Trailing: k.jacobian[:k.j.Entries()], Diagonal: diagonal[:k.order()]}
}

// fastSparse takes the pivots as the analysis ordered them: always in rows or blocks, and in fronts
// unless they are nearly zero.
type fastSparse struct{ frontalPath }

func (p *fastSparse) factorize(k *matrix, r *resources) (found verdict, err error) {
	if err := p.analyse(k, r); err != nil {
		return wrong, err
	}
	if p.inBlocks() {
		if err := p.layOutBlocked(p.symbolic, r); err != nil {
			return wrong, err
		}
		values := k.values(r.spare)
		inertia, err := p.blocked.Factorize(&values, p.noise, r.idle, r.team)
		return p.believe(judge(inertia, k.m), p.blocked), err
	}
	if !p.thin() {
		found, err = p.frontalPath.factorize(k, r)
		if found = p.believe(found, p.multifrontal); found == doubtful && err == nil && p.multifrontal.StoppedLow() {
			again := frontalPath{p.sparsePaths, wary} // the growth may be what lost the pivot
			return again.factorize(k, r)
		}
		return found, err
	}
	if err := p.layOutStatic(r); err != nil {
		return wrong, err
	}
	values := k.values(r.spare)
	inertia, err := p.static.Factorize(&values, p.noise, r.idle, r.team)
	return judge(inertia, k.m), err
}

func (p *sparsePaths) layOutStatic(r *resources) (err error) {
	if p.static != nil {
		return nil
	}
	if p.static, err = ldl.NewStatic(p.symbolic, r.room(0), r.team); err != nil {
		return r.inFull(err, 0)
	}
	p.staticBytes = p.static.Bytes()
	r.held += p.staticBytes
	return nil
}

func (p *fastSparse) solve(k *matrix, r *resources, x []float64) error {
	if p.inBlocks() {
		return p.blocked.Solve(x, r.team)
	}
	if !p.thin() {
		return p.frontalPath.solve(k, r, x)
	}
	return p.static.Solve(x, r.spare, r.team)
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
		if p.multifrontal, err = ldl.NewMultifrontal(p.symbolic, p.blocked.Lend(), r.room(0), r.team); err != nil {
			return wrong, r.inFull(err, 0)
		}
	}
	scale := r.idle[:k.order()]
	if p.findScale(k, scale, r.spare[:k.order()]); r.interrupted() {
		return wrong, ErrInterrupted
	}
	values := k.values(r.spare)
	inertia, err := p.multifrontal.Factorize(&values, scale, p.pivoting(k.m), r.room(p.frontalBytes), r.team)
	err = r.inFull(err, p.frontalBytes)
	r.held, p.frontalBytes = r.held-p.frontalBytes+p.multifrontal.Bytes(), p.multifrontal.Bytes()
	if p.offer = nil; err == nil && judge(inertia, k.m) == right {
		p.offer = p.multifrontal
	}
	if errors.Is(err, ldl.ErrFilled) {
		return unaffordable, nil
	}
	return judge(inertia, k.m), err
}

func (p *frontalPath) solve(_ *matrix, r *resources, x []float64) error {
	return p.multifrontal.Solve(x, r.team)
}
