package solver

import (
	"malm/internal/memory"
	"malm/solver/internal/driver"
	"malm/solver/internal/nlp"
)

// workspace is what one solve leaves for the next. In a warm start, allocating it anew would cost as much as a step.
type workspace struct {
	analysis *driver.Analysis
	grant    memory.Grant
	// spare has been recycled, or is nil.
	spare *Result
	// observe is record, bound once.
	observe func(step driver.Step, x []float64) bool

	// These last for one solve.
	definition nlp.Definition
	result     *Result
	progress   func(step Step, x []float64) bool
}

func newWorkspace() *workspace {
	w := new(workspace)
	w.observe = w.record
	return w
}

func (w *workspace) record(step driver.Step, x []float64) bool {
	w.result.History = append(w.result.History, Step(step))
	return w.progress == nil || w.progress(Step(step), x)
}

// newResult returns a blank result, and any vectors that the solve may overwrite.
func (w *workspace) newResult(start *Start) (*Result, driver.Iterate) {
	r := w.spare
	if w.spare = nil; r == nil || start.readsFrom(r) {
		w.result = &Result{History: make([]Step, 0, start.usualSteps())}
		return w.result, driver.Iterate{}
	}
	room := driver.Iterate{X: r.X, Gradient: r.Gradient, Constraints: r.Constraints, Multipliers: r.Multipliers, BoundMultipliers: r.BoundMultipliers}
	*r, w.result = Result{History: r.History[:0]}, r
	return r, room
}

// release lets go of all that is the caller's.
func (w *workspace) release() { w.definition, w.result, w.progress = nlp.Definition{}, nil, nil }

// readsFrom reports whether the start has any of the result's own vectors, as those of WarmStart are.
func (s *Start) readsFrom(r *Result) bool {
	same := func(a, b []float64) bool { return len(a) > 0 && len(b) > 0 && &a[0] == &b[0] }
	return same(s.X, r.X) || same(s.Multipliers, r.Multipliers) || same(s.BoundMultipliers, r.BoundMultipliers)
}
