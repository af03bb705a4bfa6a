package order

// pollInterval is the number of adjacency entries read between two polls: about a millisecond.
const pollInterval = 1 << 18

// watch turns work done into calls of Options.Poll. Once stopped it stays stopped, and whatever
// was being computed is incomplete.
type watch struct {
	poll    func() bool
	work    int
	stopped bool
}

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
	w.stopped = w.stopped || w.poll != nil && w.poll()
}
