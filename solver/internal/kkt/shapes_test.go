package kkt

import "math"

// hard is the dual of a hard row.
const hard = 1e-9

// gridControl is distributed control of a Poisson equation: a state and a control at each point.
func gridControl(side, dimensions int) *matrix {
	points := int(math.Pow(float64(side), float64(dimensions)))
	var h, j rows
	for i := range 2 * points {
		h.add(map[int]float64{i: []float64{2, 2e-3}[i/points]})
	}
	for i := range points {
		entries := map[int]float64{i: 1, points + i: -1 / float64(side*side)}
		for stride := 1; stride < points; stride *= side {
			if i/stride%side > 0 {
				entries[i-stride] = -0.5 / float64(dimensions)
			}
			if i/stride%side < side-1 {
				entries[i+stride] = -0.5 / float64(dimensions)
			}
		}
		j.add(entries)
	}
	return assemble(h, j, constant(2*points, 0), constant(points, hard))
}

// trajectory is a banded control problem whose states have no curvature, with one dense row.
func trajectory(steps int) *matrix {
	var h, j rows
	dense, step := map[int]float64{}, 1/float64(steps)
	for range steps {
		h.add(nil)
	}
	j.add(map[int]float64{0: 1})
	for i := range steps {
		h.add(map[int]float64{steps + i: 1e-3 + math.Abs(math.Sin(7*float64(i)*step))})
		dense[steps+i] = math.Cos(3 * float64(i) * step)
		if i > 0 {
			j.add(map[int]float64{i - 1: -1, i: 1, steps + i: -step})
		}
	}
	j.add(dense)
	return assemble(h, j, constant(2*steps, 0), constant(steps+1, hard))
}

// elements is an integral penalty: each element has more rows than variables, of lower rank than both.
func elements(count int, dual float64) *matrix {
	const variables, rank, points = 8, 5, 12
	random := seeded(1)
	var h, j rows
	for i := range count*variables + 1 {
		h.add(map[int]float64{i: 1})
	}
	for e := range count {
		basis := normal(random, rank*(variables+1))
		for range points {
			entries := map[int]float64{}
			for r, weight := range normal(random, rank) {
				for c := range variables + 1 {
					entries[e*variables+c] += weight * basis[r*(variables+1)+c] / rank
				}
			}
			j.add(entries)
		}
	}
	return assemble(h, j, constant(count*variables+1, 0), constant(count*points, dual))
}

func denseRows(n, m int) *matrix {
	return recipe{n: n, m: m, diagonalShare: 1, jacobianShare: 1, shift: 8, dual: hard}.build(seeded(2))
}

func denseHessian(n int) *matrix {
	return recipe{n: n, m: n / 3, diagonalShare: 1, hessianShare: 1, jacobianShare: 3 / float64(n), shift: 3 * math.Sqrt(float64(n)), dual: hard}.build(seeded(3))
}

func tallFit(m int) *matrix { return recipe{n: 11, m: m, jacobianShare: 1, dual: 1}.build(seeded(4)) }

// longRows has a diagonal H under rows that are too long to eliminate first, and too sparse to count as dense.
func longRows(n, m int) *matrix {
	k := recipe{n: n, m: m, jacobianShare: 0.15, dual: hard}.build(seeded(5))
	var h rows
	for i := range n {
		h.add(map[int]float64{i: 2})
	}
	return assemble(h, rows{k.j, k.jacobian}, k.primal, k.dual)
}

type shape struct {
	name  string
	build func() *matrix
}

// shapes are large enough for threads, and for the last resort of each kind.
var shapes = []shape{
	{"grid2", func() *matrix { return gridControl(40, 2) }},
	{"grid3", func() *matrix { return gridControl(9, 3) }},
	{"trajectory", func() *matrix { return trajectory(1500) }},
	{"network", func() *matrix { return network(16) }},
	{"elements", func() *matrix { return elements(150, 1e-11) }},
	{"denseRows", func() *matrix { return denseRows(300, 150) }},
	{"wideRows", func() *matrix { return denseRows(900, 30) }},
	{"longRows", func() *matrix { return longRows(1500, 120) }},
	{"denseHessian", func() *matrix { return denseHessian(320) }},
	{"tallFit", func() *matrix { return tallFit(2000) }},
	{"small", func() *matrix { return denseRows(3, 2) }},
}
