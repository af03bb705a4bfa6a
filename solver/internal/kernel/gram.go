package kernel

import "malm/solver/internal/team"

// gramColumns is the width of the piece of G that one task computes: enough to
// pay for packing J.
const gramColumns = 192

// Gram computes weighted Gram matrices. The zero value is ready, and keeps its
// buffers from call to call.
type Gram struct {
	job gramJob
}

// Add adds Jᵀ·diag(weights)·J to the lower triangle of the column-major n×n
// matrix g, whose strict upper triangle is scratch space. J is m×n and row-major,
// with row i at j[i*ldj:]. Nil weights stand for ones. The team, which may be
// nil, shares and can interrupt the work; any error is from its Run.
func (s *Gram) Add(t *team.Team, m, n int, j []float64, ldj int, weights, g []float64, ldg int) error {
	if m <= 0 || n <= 0 {
		return nil
	}
	workers := s.job.workers
	if missing := t.Threads() - len(workers); missing > 0 {
		workers = append(workers, make([]Workspace, missing)...)
	}
	for worker := range t.Threads() {
		workers[worker].Watch(t, worker)
		workers[worker].Reserve(min(n, gramColumns), m)
	}
	s.job = gramJob{workers: workers, m: m, n: n, j: j, ldj: ldj, weights: weights, g: g, ldg: ldg}
	return t.Run((n+gramColumns-1)/gramColumns, &s.job)
}

type gramJob struct {
	workers        []Workspace
	m, n, ldj, ldg int
	j, weights, g  []float64
}

func (s *gramJob) Do(task, worker int) {
	first := task * gramColumns
	p := Product{
		M: s.n - first, N: min(gramColumns, s.n-first), K: s.m, Alpha: 1, Lower: true,
		A: s.j[first:], LDA: s.ldj, B: s.j[first:], LDB: s.ldj, Diag: s.weights,
		C: s.g[first+first*s.ldg:], LDC: s.ldg,
	}
	s.workers[worker].Multiply(&p)
}
