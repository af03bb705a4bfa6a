package kkt

import (
	"malm/internal/memory"
	"malm/solver/internal/ldl"
)

// wholeDense is K as a full matrix.
type wholeDense struct {
	factors ldl.Dense
	scale   []float64
}

// wholePath factorises a wholeDense.
type wholePath struct {
	*wholeDense
	care
}

func wholeDenseFloats(order int) int { return ldl.DenseFloats(order) + order }

func (d *wholeDense) init(order int, storage []float64) {
	d.factors.Init(order, storage)
	d.scale = storage[ldl.DenseFloats(order):][:order]
}

func (d *wholeDense) allocate(order int, r *resources) error {
	if d.scale != nil {
		return nil
	}
	floats := wholeDenseFloats(order)
	err := r.claim(8 * int64(floats))
	if err == nil {
		d.init(order, memory.Slab[float64](floats))
	}
	return err
}

func (d *wholePath) factorize(k *matrix, r *resources) (verdict, error) {
	if err := d.allocate(k.order(), r); err != nil {
		return wrong, err
	}
	d.findScale(k, d.scale, r.spare)
	a, ld := d.factors.Matrix()
	for i, own := range d.scale {
		if pollsAt(i, r.team) {
			return wrong, ErrInterrupted
		}
		clear(a[i*ld:][:ld])
		columns, values, diagonal := k.row(i)
		for p, j := range columns {
			a[i+int(j)*ld] = values[p] * (own * d.scale[j])
		}
		a[i+i*ld] = diagonal * (own * own)
	}
	inertia, err := d.factors.Factorize(d.pivoting(k.m), r.team)
	return judge(inertia, k.m), err
}

func (d *wholePath) solve(_ *matrix, _ *resources, x []float64) error {
	multiply(x, d.scale)
	d.factors.Solve(x)
	multiply(x, d.scale)
	return nil
}
