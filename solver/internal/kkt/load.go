package kkt

import (
	"malm/solver/internal/ldl"
	"malm/solver/internal/team"
)

// loadRows is how many rows of K make a task that is worth waking a thread for.
const loadRows = 1 << 14

// loader keeps the copy of K that a sparse factorisation reads.
type loader struct {
	values []float64 // H, J and the diagonal

	source  *matrix
	scaling []float64
}

// load copies K into values, scaled on both sides unless scale is nil.
func (l *loader) load(k *matrix, scale []float64, t *team.Team) error {
	inH, inJ := entries(k.h), entries(k.j)
	if l.values == nil {
		l.values = ldl.NewSlab(inH + inJ + k.order())
	}
	if scale != nil {
		l.source, l.scaling = k, scale
		return t.Run((k.order()+loadRows-1)/loadRows, l)
	}
	copy(l.values, k.hessian[:inH])
	copy(l.values[inH:], k.jacobian[:inJ])
	diagonal := l.values[inH+inJ:]
	for i, shift := range k.primal {
		_, _, own := k.hessianRow(i)
		diagonal[i] = own + shift
	}
	for i, d := range k.dual {
		diagonal[k.n+i] = -d
	}
	return nil
}

// Do loads and scales one range of rows.
func (l *loader) Do(task, _ int) {
	k, scale := l.source, l.scaling
	inH, diagonal := entries(k.h), l.values[len(l.values)-k.order():]
	for i := task * loadRows; i < min((task+1)*loadRows, k.order()); i++ {
		var columns []int32
		var from, to []float64
		own := scale[i]
		if i < k.n {
			var entry float64
			columns, from, entry = k.hessianRow(i)
			to, diagonal[i] = l.values[k.h.Start[i]:], (entry+k.primal[i])*(own*own)
		} else {
			columns, from = k.jacobianRow(i - k.n)
			to, diagonal[i] = l.values[inH+int(k.j.Start[i-k.n]):], -k.dual[i-k.n]*(own*own)
		}
		from, to = from[:len(columns)], to[:len(columns)]
		for at, j := range columns {
			to[at] = from[at] * (own * scale[j])
		}
	}
}
