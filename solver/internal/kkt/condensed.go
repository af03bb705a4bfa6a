package kkt

import (
	"cmp"
	"math"

	"malm/internal/memory"
	"malm/solver/internal/kernel"
	"malm/solver/internal/ldl"
	"malm/solver/internal/team"
)

const (
	// gramSpeedup is how many products the Gram kernel does in the time of one in a sparse row.
	gramSpeedup = 20
	// pollProducts is the number of scalar products between polls.
	pollProducts = 1 << 21
	// maxSharedOrder bounds the K that is allocated in case it is needed. Go may have to clear all of it.
	maxSharedOrder = 2048
)

// condensed is the dense matrix that is left when one diagonal block of K is eliminated first.
type condensed struct {
	factors ldl.Dense
	inverse []float64 // of the eliminated block
	block   []float64 // a dense copy of kernel.Depth rows or columns of J
	gram    kernel.Gram
	// host, unless nil, is the next path. Only one of the two has factors at a time, so they share their memory.
	host *wholeDense
}

func condensedBytes(order int) int64 { return 8 * int64(ldl.DenseFloats(order)+kernel.Depth*order) }

// start returns the matrix, with whatever it last held.
func (c *condensed) start(order, eliminated int, r *resources) (a []float64, ld int, err error) {
	if c.inverse == nil {
		shared := c.host != nil && eliminated <= order/2 && order+eliminated <= maxSharedOrder &&
			r.fits(condensedBytes(order)+8*int64(wholeDenseFloats(order+eliminated)))
		bytes := condensedBytes(order) + 8*int64(eliminated)
		if shared {
			bytes -= 8 * int64(ldl.DenseFloats(order))
			err = c.host.allocate(order+eliminated, r)
		}
		if err := cmp.Or(err, r.claim(bytes)); err != nil {
			return nil, 0, err
		}
		if shared {
			c.factors.InitWithin(order, &c.host.factors)
		} else {
			c.factors.Init(order, memory.Slab[float64](ldl.DenseFloats(order)))
		}
		c.inverse = make([]float64, eliminated)
	}
	a, ld = c.factors.Matrix()
	return a, ld, nil
}

// pollLines is how many lines of a dense matrix are written between polls. The first touch of their pages is slow.
const pollLines = 128

func pollsAt(line int, t *team.Team) bool { return line%pollLines == 0 && line > 0 && t.Poll(0) }

// copyHessian writes the lower triangle of H + diag(primal), by columns.
func (k *matrix) copyHessian(a []float64, ld int, t *team.Team) error {
	const group = 8 // rows of a full H, which write a whole cache line at once
	full := k.hasLargeFullHessian()
	for first := 0; first < k.n; first += group {
		if pollsAt(first, t) {
			return ErrInterrupted
		}
		done := 0
		if full && first+group <= k.n {
			row := func(i int) []float64 { return k.hessian[k.h.Start[first+i]:][:first] }
			r0, r1, r2, r3, r4, r5, r6, r7 := row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)
			for j := range r0 {
				to := (*[group]float64)(a[first+j*ld:])
				to[0], to[1], to[2], to[3] = r0[j], r1[j], r2[j], r3[j]
				to[4], to[5], to[6], to[7] = r4[j], r5[j], r6[j], r7[j]
			}
			done = first
		}
		for i := first; i < min(first+group, k.n); i++ {
			columns, values, diagonal := k.row(i)
			for at := done; at < len(columns); at++ {
				a[i+int(columns[at])*ld] = values[at]
			}
			if a[i+i*ld] = diagonal; !full {
				clear(a[i*ld:][i+1 : k.n])
			}
		}
	}
	return nil
}

// buffer returns room for a block of J.
func (c *condensed) buffer(size int) []float64 {
	if len(c.block) < size {
		c.block = make([]float64, size)
	}
	return c.block[:size]
}

// invert reports whether every reciprocal is finite.
func invert(inverse, dual []float64) bool {
	for i, d := range dual {
		if inverse[i] = 1 / d; !(inverse[i] < infinity) {
			return false
		}
	}
	return true
}

// rowsFirst factorises H + diag(primal) + Jᵀ·diag(dual)⁻¹·J, which is positive definite exactly
// when the inertia of K is right.
type rowsFirst struct {
	condensed
	shortRows bool
}

func newRowsFirst(k *matrix) *rowsFirst {
	products := 0.0
	for i := range k.m {
		length := float64(len(k.j.Line(i)))
		products += length * length
	}
	return &rowsFirst{shortRows: gramSpeedup*products < float64(k.m)*float64(k.n)*float64(k.n)}
}

func (p *rowsFirst) factorize(k *matrix, r *resources) (verdict, error) {
	a, ld, err := p.start(k.n, k.m, r)
	if err != nil {
		return wrong, err
	}
	if !invert(p.inverse, k.dual) {
		return doubtful, nil
	}
	if err := k.copyHessian(a, ld, r.team); err != nil {
		return wrong, err
	}
	switch {
	case k.hasFullJacobian():
		err = p.gram.Add(r.team, k.m, k.n, k.full, k.n, p.inverse, a, ld)
	case p.shortRows:
		err = p.addShortRows(k, r, a, ld)
	default:
		err = p.addLongRows(k, r, a, ld)
	}
	if err != nil {
		return wrong, err
	}
	inertia, err := p.factors.FactorizeDefinite(fastNoise, r.team)
	return judge(inertia, 0), err
}

func (p *rowsFirst) addShortRows(k *matrix, r *resources, a []float64, ld int) error {
	products := 0
	for i, weight := range p.inverse {
		columns, values := k.jacobianRow(i)
		for at, j := range columns {
			target, factor := a[int(j)*ld:], weight*values[at]
			for below := at; below < len(columns); below++ {
				target[columns[below]] += factor * values[below]
			}
		}
		if products += len(columns) * len(columns); products > pollProducts {
			if products = 0; r.team.Poll(0) {
				return ErrInterrupted
			}
		}
	}
	return nil
}

func (p *rowsFirst) addLongRows(k *matrix, r *resources, a []float64, ld int) error {
	for first := 0; first < k.m; first += kernel.Depth {
		count := min(kernel.Depth, k.m-first)
		block := p.buffer(count * k.n)
		clear(block)
		for i := range count {
			columns, values := k.jacobianRow(first + i)
			for at, j := range columns {
				block[i*k.n+int(j)] = values[at]
			}
		}
		if err := p.gram.Add(r.team, count, k.n, block, k.n, p.inverse[first:], a, ld); err != nil {
			return err
		}
	}
	return nil
}

func (p *rowsFirst) solve(k *matrix, _ *resources, both []float64) error {
	x, y := both[:k.n], both[k.n:]
	multiply(y, p.inverse)
	k.addTransposedProduct(x, 1, y)
	p.factors.Solve(x)
	multiply(y, k.dual)
	k.addProduct(y, -1, x)
	for i, inverse := range p.inverse {
		y[i] *= -inverse
	}
	return nil
}

// variablesFirst factorises diag(dual) + J·B⁻¹·Jᵀ, for a diagonal B = H + diag(primal). The inertia
// of K is right exactly when that has as many negative eigenvalues as B.
type variablesFirst struct {
	condensed
	transposition
}

func (p *variablesFirst) factorize(k *matrix, r *resources) (verdict, error) {
	a, ld, err := p.start(k.m, k.n, r)
	if err != nil {
		return wrong, err
	}
	negative := 0
	for j := range p.inverse {
		_, _, diagonal := k.row(j)
		if p.inverse[j] = 1 / diagonal; !(math.Abs(p.inverse[j]) < infinity) {
			return doubtful, nil
		}
		if diagonal < 0 {
			negative++
		}
	}
	if negative > k.m {
		return wrong, nil
	}
	for i, d := range k.dual {
		if pollsAt(i, r.team) {
			return wrong, ErrInterrupted
		}
		clear(a[i*ld:][i:k.m])
		a[i+i*ld] = d
	}
	p.next = append(p.next[:0], k.j.Start[:k.m]...)
	for first := 0; first < k.n; first += kernel.Depth {
		count := min(kernel.Depth, k.n-first)
		p.source, p.first, p.count, p.target = k, first, count, p.buffer(count*k.m)
		if err := r.team.Run((k.m+transposedRows-1)/transposedRows, &p.transposition); err != nil {
			return wrong, err
		}
		if err := p.gram.Add(r.team, count, k.m, p.target, k.m, p.inverse[first:], a, ld); err != nil {
			return wrong, err
		}
	}
	var inertia ldl.Inertia
	if negative == 0 {
		inertia, err = p.factors.FactorizeDefinite(fastNoise, r.team)
	} else {
		inertia, err = p.factors.Factorize(strict.pivoting(negative), r.team)
	}
	return judge(inertia, negative), err
}

func (p *variablesFirst) solve(k *matrix, r *resources, both []float64) error {
	x, y, scaled := both[:k.n], both[k.n:], r.spare[:k.n]
	copy(scaled, x)
	multiply(scaled, p.inverse)
	k.addProduct(y, -1, scaled)
	p.factors.Solve(y)
	k.addTransposedProduct(x, 1, y)
	multiply(x, p.inverse)
	for i := range y {
		y[i] = -y[i]
	}
	return nil
}
