package nl

import (
	"sync"

	"malm/nl/internal/amplfunc"
	"malm/nl/internal/tape"
	"malm/solver"
)

// functions lets goroutines take turns at a tape.
type functions struct {
	turn      sync.Mutex
	tape      *tape.Tape
	externals *amplfunc.Set
}

func (f *functions) objective(x []float64) (float64, error) {
	f.turn.Lock()
	defer f.turn.Unlock()
	return f.tape.Objective(x), nil
}

func (f *functions) vector(fill func(out, x []float64)) func(out, x []float64) error {
	return func(out, x []float64) error {
		f.turn.Lock()
		defer f.turn.Unlock()
		fill(out, x)
		return nil
	}
}

func (f *functions) hessian(values, x []float64, sigma float64, weights []float64) error {
	f.turn.Lock()
	defer f.turn.Unlock()
	f.tape.HessianValues(values, x, sigma, weights)
	return nil
}

// connect gives a problem its functions, and what is known of their structure.
func (f *functions) connect(p *solver.Problem, hasObjective bool) {
	t := f.tape
	if hasObjective {
		p.Objective, p.Gradient = f.objective, f.vector(t.Gradient)
	}
	p.Constraints, p.Jacobian = f.vector(t.Constraints), f.vector(t.JacobianValues)
	p.JacobianPattern = &solver.Pattern{Rows: t.Jacobian.Rows, Columns: t.Jacobian.Columns}
	if t.Hessian != nil {
		p.Hessian, p.HessianPattern = f.hessian, &solver.Pattern{Rows: t.Hessian.Rows, Columns: t.Hessian.Columns}
	}
	p.RowGaps = make([]solver.Gap, p.M)
	for i, linear := range t.Linear {
		if linear {
			p.RowGaps[i] = solver.Linear
		}
	}
}

// takeComplaint returns what an external function has last reported, and forgets it.
func (f *functions) takeComplaint() (complaint string) {
	f.turn.Lock()
	defer f.turn.Unlock()
	if f.externals != nil {
		complaint, f.externals.Complaint = f.externals.Complaint, ""
	}
	return complaint
}

// SetThreads says how many threads evaluate a large model; 0 means one for each core. No result depends on it.
func (m *Model) SetThreads(threads int) {
	m.functions.turn.Lock()
	defer m.functions.turn.Unlock()
	m.functions.tape.SetThreads(threads)
}
