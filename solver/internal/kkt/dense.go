package kkt

import "malm/solver/internal/ldl"

const (
	// strictThreshold is the pivot threshold of the stable dense paths.
	strictThreshold = 0.1
	// A pivot is rounding error if it is within stableNoise of the terms that cancelled in it. On a
	// fast path those terms carry errors of their own, so a wider margin sends the matrix onwards.
	stableNoise = 0x1p-50
	fastNoise   = 0x1p-46
)

// wholeDense is the stable path that treats K as a full matrix.
type wholeDense struct {
	factors ldl.Dense
	scale   []float64
}

func wholeDenseFloats(order int) int { return ldl.DenseFloats(order) + order }

func (d *wholeDense) init(order int, storage []float64) {
	d.factors.Init(order, storage)
	d.scale = storage[ldl.DenseFloats(order):][:order]
}

func (d *wholeDense) factorize(k *matrix, r *resources) (verdict, error) {
	if d.scale == nil {
		floats := wholeDenseFloats(k.order())
		if err := ldl.CheckSize(8*int64(floats), r.maxBytes); err != nil {
			return wrong, err
		}
		d.init(k.order(), make([]float64, floats))
	}
	k.balanceBlocks(d.scale)
	a, ld := d.factors.Matrix()
	clear(a)
	for i, own := range d.scale {
		columns, values, diagonal := k.row(i)
		for p, j := range columns {
			a[i+int(j)*ld] = values[p] * (own * d.scale[j])
		}
		a[i+i*ld] = diagonal * (own * own)
	}
	inertia, err := d.factors.Factorize(ldl.Pivoting{Threshold: strictThreshold, Noise: stableNoise, MaxNegative: k.m}, r.team)
	return judge(inertia, k.m), err
}

func (d *wholeDense) solve(_ *matrix, _ *resources, x []float64) error {
	multiply(x, d.scale)
	d.factors.Solve(x)
	multiply(x, d.scale)
	return nil
}
