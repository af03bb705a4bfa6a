package solver

import (
	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"malm/solver/internal/deriv"
)

// lowRank keeps the limited-memory estimate γI + U·C·Uᵀ out of the sparse matrix. Only γI is factorised,
// as part of K, and Woodbury's identity adds the rest to each solution u:
//
//	u ← u − W·(C⁻¹ + UᵀW)⁻¹·Uᵀu,   W = K⁻¹U.
type lowRank struct {
	*deriv.Limited
	// ready says that solved and core belong to the factorisation in hand.
	ready bool
	// solved holds W by columns, and core the LU factors of the small matrix.
	solved       [][]float64
	core         blas64.General
	pivots       []int
	coefficients []float64
}

func newLowRank(n, m int) *lowRank {
	const rank = 2 * secantPairs
	l := &lowRank{Limited: deriv.NewLimited(n, secantPairs), solved: make([][]float64, rank),
		pivots: make([]int, rank), coefficients: make([]float64, rank)}
	for k := range l.solved {
		l.solved[k] = make([]float64, n+m)
	}
	return l
}

func (r *run) lowRankDiagonal() float64 {
	if r.lowRank == nil || r.lowRank.Rank() == 0 && r.problem.Hessian != nil {
		return 0
	}
	return r.lowRank.Diagonal()
}

func (r *run) prepareLowRank() error {
	l := r.lowRank
	if l == nil || l.Rank() == 0 {
		return nil
	}
	rank := l.Rank()
	l.core = blas64.General{Rows: rank, Cols: rank, Stride: rank, Data: l.InverseCore()}
	clear(r.rhs)
	for k := range rank {
		copy(r.rhs, l.Column(k))
		if err := r.solveSystem(stepAccuracy); err != nil {
			return err
		}
		copy(l.solved[k], r.solution)
		for row := range rank {
			l.core.Data[row*rank+k] += floats.Dot(l.Column(row), r.solution[:r.n])
		}
	}
	if l.ready = lapack64.Getrf(l.core, l.pivots[:rank]); !l.ready {
		l.Reset()
		return errSingular
	}
	return nil
}

func (r *run) applyLowRank() {
	l := r.lowRank
	if l == nil || !l.ready {
		return
	}
	rank := l.core.Rows
	for k := range rank {
		l.coefficients[k] = floats.Dot(l.Column(k), r.solution[:r.n])
	}
	lapack64.Getrs(blas.NoTrans, l.core, blas64.General{Rows: rank, Cols: 1, Stride: 1, Data: l.coefficients}, l.pivots[:rank])
	for k := range rank {
		floats.AddScaled(r.solution, -l.coefficients[k], l.solved[k])
	}
}
