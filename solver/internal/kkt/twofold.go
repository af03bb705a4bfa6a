package kkt

import (
	"math"

	"malm/internal/memory"
	"malm/solver/internal/kernel"
	"malm/solver/internal/ldl"
)

const (
	// twofoldNoise is fastNoise in twice the working precision, less a few bits that its sums lose.
	twofoldNoise = fastNoise * 0x1p-48
	// twofoldRows is how many rows of an element are summed at a time.
	twofoldRows = 64
)

// twofoldElements is elementsFirst with the reduced matrix summed and factorised in twice the working
// precision, so that H survives beside Jᵀ·J/dual. It needs far less memory than pivoting in the whole
// of K, but it factorises in scalar arithmetic, so it declines unless the factor is thin.
type twofoldElements struct {
	*elementsFirst
	low     []float64 // parts of the reduced matrix
	block   []float64 // rows of an element over the root of their dual
	counted *ldl.Static
}

func (p *twofoldElements) factorize(k *matrix, r *resources) (verdict, error) {
	if ok, err := p.start(k, r); !ok {
		return doubtful, err
	}
	if err := p.inner.analyse(&p.reduced, r); err != nil || !p.inner.thin() {
		return doubtful, err
	}
	if err := p.allocate(k, r); err != nil {
		return wrong, err
	}
	if err := p.addElements(k, r); err != nil {
		return wrong, err
	}
	// There are more rows than variables, so spare has room for both parts of the diagonal.
	high := ldl.Values{Leading: p.reduced.hessian, Diagonal: r.spare[:k.n]}
	low := ldl.Values{Leading: p.low, Diagonal: r.spare[k.n:][:k.n]}
	for i, shift := range k.primal {
		sum := kernel.Twofold{High: shift}
		if last, found := p.reduced.h.Diagonal(i); found {
			sum = sum.Plus(kernel.Twofold{High: high.Leading[last], Low: low.Leading[last]})
		}
		high.Diagonal[i], low.Diagonal[i] = sum.High, sum.Low
	}
	inertia, err := p.inner.static.FactorizeTwofold(&high, &low, twofoldNoise, r.idle, r.team)
	return judge(inertia, 0), err
}

func (p *twofoldElements) allocate(k *matrix, r *resources) error {
	if err := p.inner.layOutStatic(r); err != nil {
		return err
	}
	if static := p.inner.static; p.counted != static {
		if err := r.claim(static.TwofoldBytes()); err != nil {
			return err
		}
		p.counted, p.inner.staticBytes = static, p.inner.staticBytes+static.TwofoldBytes()
	}
	if p.low == nil {
		if err := r.claim(8 * int64(len(p.reduced.hessian))); err != nil {
			return err
		}
		p.low, p.block = memory.Slab[float64](len(p.reduced.hessian)), make([]float64, twofoldRows*len(k.local)/4)
	}
	return nil
}

func (p *twofoldElements) addElements(k *matrix, r *resources) error {
	clear(p.low)
	slots, products := p.gramSlots, 0
	for _, e := range k.elements {
		order := len(e.columns)
		for first := 0; first < int(e.rows); first += twofoldRows {
			rows := min(twofoldRows, int(e.rows)-first)
			for row, weight := range p.inverse[int(e.first)+first:][:rows] {
				root := math.Sqrt(weight)
				for j, v := range k.jacobian[int(e.values)+(first+row)*order:][:order] {
					p.block[row*order+j] = root * v
				}
			}
			p.addGram(order, rows, slots, k.local)
			if products += rows * order * order; products > pollProducts {
				if products = 0; r.team.Poll(0) {
					return ErrInterrupted
				}
			}
		}
		slots = slots[order*(order+1)/2:]
	}
	return nil
}

// addGram adds the products of the columns of block to their slots.
func (p *twofoldElements) addGram(order, rows int, slots []int32, work []float64) {
	for count := 1; count <= order; count++ {
		own, high, low := slots[:count], work[:count], work[order:][:count]
		for j, slot := range own {
			high[j], low[j] = p.reduced.hessian[slot], p.low[slot]
		}
		kernel.AddRowProducts(rows, p.block, order, high, low)
		for j, slot := range own {
			p.reduced.hessian[slot], p.low[slot] = high[j], low[j]
		}
		slots = slots[count:]
	}
}
