package kernel

import "malm/solver/internal/team"

const (
	// gramColumns is the width of the piece of G that one task computes: enough
	// to pay for packing J.
	gramColumns = 192
	// gramWork is about how many multiplications a task does between two polls.
	gramWork = 1 << 26
)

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
	if m <= 0 {
		return nil
	}
	workers := s.job.workers
	if missing := t.Threads() - len(workers); missing > 0 {
		workers = append(workers, make([]Workspace, missing)...)
	}
	s.job = gramJob{team: t, workers: workers, m: m, n: n, j: j, ldj: ldj, weights: weights, g: g, ldg: ldg}
	return t.Run((n+gramColumns-1)/gramColumns, &s.job)
}

type gramJob struct {
	team           *team.Team
	workers        []Workspace
	m, n, ldj, ldg int
	j, weights, g  []float64
}

func (s *gramJob) Do(task, worker int) {
	first := task * gramColumns
	p := Product{
		M: s.n - first, N: min(gramColumns, s.n-first), Alpha: 1, Lower: true,
		LDA: s.ldj, LDB: s.ldj, C: s.g[first+first*s.ldg:], LDC: s.ldg,
	}
	step := Depth * max(1, gramWork/Depth/p.M/p.N)
	for row := 0; row < s.m; row += step {
		if row > 0 && s.team.Poll(worker) {
			return
		}
		p.K = min(step, s.m-row)
		p.A = s.j[first+row*s.ldj:]
		p.B = p.A
		if s.weights != nil {
			p.Diag = s.weights[row : row+p.K]
		}
		s.workers[worker].Multiply(&p)
	}
}
