package newton

import (
	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"malm/solver/internal/hessian"
)

// lowRank keeps the limited-memory estimate γI + U·C·Uᵀ out of the sparse matrix. Only γI is factorised,
// as part of K, and Woodbury's identity adds the rest to each solution u:
//
//	u ← u − W·(C⁻¹ + UᵀW)⁻¹·Uᵀu,   W = K⁻¹U.
type lowRank struct {
	// ready says that solved and core belong to the factorisation in hand.
	ready bool
	// solved holds W by columns, and core the LU factors of the small matrix.
	solved       [][]float64
	core         blas64.General
	pivots       []int
	coefficients []float64
}

// includeLowRank makes later solves with the factorisation in hand see the whole estimate.
func (s *System) includeLowRank() error {
	l, limited := &s.lowRank, s.hessian.Limited
	if limited == nil {
		return nil
	}
	if l.solved == nil {
		const most = 2 * hessian.Pairs
		l.solved, l.pivots, l.coefficients = make([][]float64, most), make([]int, most), make([]float64, most)
		for k := range l.solved {
			l.solved[k] = make([]float64, len(s.Solution))
		}
	}
	rank := limited.Rank()
	if rank == 0 {
		return nil
	}
	l.core = blas64.General{Rows: rank, Cols: rank, Stride: rank, Data: limited.InverseCore()}
	clear(s.RHS)
	for k := range rank {
		copy(s.RHS, limited.Column(k))
		if err := s.Solve(StepAccuracy); err != nil {
			return err
		}
		copy(l.solved[k], s.Solution)
		for row := range rank {
			l.core.Data[row*rank+k] += floats.Dot(limited.Column(row), s.Solution[:s.problem.N])
		}
	}
	if l.ready = lapack64.Getrf(l.core, l.pivots[:rank]); !l.ready {
		limited.Reset()
		return ErrSingular
	}
	return nil
}

func (s *System) applyLowRank() {
	l := &s.lowRank
	rank := l.core.Rows
	for k := range rank {
		l.coefficients[k] = floats.Dot(s.hessian.Limited.Column(k), s.Solution[:s.problem.N])
	}
	lapack64.Getrs(blas.NoTrans, l.core, blas64.General{Rows: rank, Cols: 1, Stride: 1, Data: l.coefficients}, l.pivots[:rank])
	for k := range rank {
		floats.AddScaled(s.Solution, -l.coefficients[k], l.solved[k])
	}
}
