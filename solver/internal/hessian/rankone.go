package hessian

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/vec"
)

// rankOne is a symmetric rank-one estimate, as a dense lower triangle by rows. It starts from 0 and may
// become indefinite, so unlike BFGS it can stand for the part of H that a given Hessian leaves out.
type rankOne struct{ values, miss []float64 }

func newRankOne(n int) *rankOne {
	return &rankOne{values: make([]float64, n*(n+1)/2), miss: make([]float64, n)}
}

func (b *rankOne) Values() []float64 { return b.values }

func (b *rankOne) Reset() { clear(b.values) }

// Update makes B·step = change, unless that would divide by almost 0.
func (b *rankOne) Update(step, change []float64) {
	copy(b.miss, change)
	addProduct(b.miss, -1, b.values, step)
	along := floats.Dot(b.miss, step)
	if !(math.Abs(along) > leastCosine*floats.Norm(b.miss, 2)*floats.Norm(step, 2) && vec.Finite(along)) {
		return
	}
	addOuter(b.values, 1/along, b.miss)
}
