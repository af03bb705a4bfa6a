package kkt

const (
	maxPaths = 4
	// firstPatience is how many factorisations stay on a stable path before a faster one is tried
	// again. It doubles with each failure, so that failures cost a vanishing share of the time.
	firstPatience = 2
)

// ladder holds the paths from the fastest to the most stable, and remembers which one is in use.
type ladder struct {
	paths       [maxPaths]path
	rungs, rung int
	patience    int
	waited      int
}

func (l *ladder) setPaths(paths ...path) { l.rungs = copy(l.paths[:], paths) }

func (l *ladder) current() path { return l.paths[l.rung] }

func (l *ladder) restart() { l.rung, l.patience, l.waited = 0, 0, 0 }

// climb moves to the next more stable path, if there is one.
func (l *ladder) climb() bool {
	if l.rung+1 == l.rungs {
		return false
	}
	l.rung++
	l.patience, l.waited = max(2*l.patience, firstPatience), 0
	return true
}

// reconsider steps back down once a path has been in use for long enough.
func (l *ladder) reconsider() {
	if l.waited++; l.rung > 0 && l.waited > l.patience {
		l.rung, l.waited = l.rung-1, 0
	}
}
