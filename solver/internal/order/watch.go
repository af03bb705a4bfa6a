package order

import (
	"sync/atomic"

	"malm/solver/internal/arena"
	"malm/solver/internal/team"
)

// pollInterval is the number of adjacency entries read between two polls: about a millisecond.
const pollInterval = 1 << 18

// watch turns work done into polls of the team. Once stopped it stays stopped, and whatever
// was being computed is incomplete.
type watch struct {
	team     *team.Team
	arena    *arena.Arena // for what lasts until the ordering is found, or a multilevel cut
	needless *atomic.Bool // unless nil, stops work that was begun in case it would be wanted
	work     int
	stopped  bool
	err      error // from a task
}

// ints returns zeroed scratch space.
func (w *watch) ints(length int) []int32 { return arena.Scratch[int32](w.arena, length) }

// filled returns scratch space with copies of value.
func (w *watch) filled(length int, value int32) []int32 { return filled(w.ints(length), length, value) }

// spend records work and reports whether to stop.
func (w *watch) spend(work int) bool {
	w.work += work
	if w.work >= pollInterval {
		w.ask()
	}
	return w.stopped
}

func (w *watch) ask() {
	w.work = 0
	w.stopped = w.stopped || w.team.Poll(0) || w.needless != nil && w.needless.Load()
}

// share runs tasks on the team, each under a watch of its own.
func (w *watch) share(tasks int, do func(task, worker int, own *watch)) {
	if w.stopped {
		return
	}
	w.err = w.team.Run(tasks, team.Func(func(task, worker int) {
		do(task, worker, &watch{team: w.team.Serial(worker), arena: w.arena})
	}))
	w.stopped = w.err != nil
}
