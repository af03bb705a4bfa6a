package kkt

const (
	maxPaths = 4
	// firstPatience is how many factorisations stay on a stable path before a faster one is tried
	// again. It doubles with each failure, so that failures cost a vanishing share of the time.
	firstPatience = 2
)

// ladder holds the paths from the fastest to the most stable, and remembers which one is in use.
type ladder struct {
	paths            [maxPaths]path
	rungs, rung      int
	reachable        int // the rungs that are affordable for the present matrix
	patience, waited int
}

func (l *ladder) setPaths(paths ...path) { l.rungs = copy(l.paths[:], paths) }

func (l *ladder) current() path { return l.paths[l.rung] }

func (l *ladder) restart() { l.rung, l.patience, l.waited = 0, 0, 0 }

// settle makes a rung, no lower than the present one, the one in use.
func (l *ladder) settle(rung int) {
	if rung > l.rung {
		l.rung, l.patience, l.waited = rung, max(2*l.patience, firstPatience), 0
	}
}

// reconsider prepares for a new matrix, and steps down once a path has been in use for long enough.
func (l *ladder) reconsider() {
	l.reachable = l.rungs
	if l.waited++; l.rung > 0 && l.waited > l.patience {
		l.rung, l.waited = l.rung-1, 0
	}
}
