package ldl

import (
	"malm/solver/internal/front"
	"malm/solver/internal/kernel"
	"malm/solver/internal/team"
)

// sweepPollEntries is how many entries of L a solve reads between polls.
const sweepPollEntries = 1 << 22

// warmEntries is the size of a panel that fits in any L2 cache.
const warmEntries = 1 << 15

// Solve overwrites x with A⁻¹x. The team must have the size that Factorize had.
func (f *Multifrontal) Solve(x []float64, t *team.Team) error {
	for k, i := range f.perm {
		f.vector[k] = x[i] * f.scale[k]
	}
	j, top := &f.sweep, f.schedule.top
	*j = sweepJob{Multifrontal: f, team: t}
	if err := t.Run(len(f.schedule.tasks), j); err != nil {
		return err
	}
	for _, part := range top {
		j.sweepRange(part, 0)
	}
	j.backward = true
	for i := range top {
		j.sweepRange(top[len(top)-1-i], 0)
	}
	if err := t.Run(len(f.schedule.tasks), j); err != nil {
		return err
	}
	for k, i := range f.perm {
		x[i] = f.vector[k] * f.scale[k]
	}
	return nil
}

// sweepJob is one half of a solve. Its tasks are the subtrees of the schedule.
type sweepJob struct {
	*Multifrontal
	team     *team.Team
	backward bool
}

func (j *sweepJob) Do(task, worker int) {
	root := j.schedule.tasks[task]
	j.sweepRange(span{j.nodes[root].begin, root + 1}, worker)
}

// sweepRange ends early if the team is interrupted, which its next Run reports.
func (j *sweepJob) sweepRange(part span, worker int) {
	w, read := &j.workers[worker], 0
	for step := range part.end - part.begin {
		k := part.begin + step
		if j.backward {
			k = part.end - 1 - step
		}
		n, f := &j.nodes[k], &j.fronts[k]
		switch twig := n.isTwig() && f.eliminated == 1; {
		case twig && j.backward:
			j.backwardTwig(n, f)
		case twig:
			j.forwardTwig(n, f)
		case j.backward:
			warm(f.storage)
			j.backwardFront(n, f, w)
		default:
			warm(f.storage)
			j.forwardFront(n, f, w)
		}
		if read += len(f.storage); read > sweepPollEntries {
			if read = 0; j.team.Poll(worker) {
				return
			}
		}
	}
}

// warm asks for a panel at once. The processor does not fetch ahead in the many short streams of a solve.
func warm(panel []float64) {
	if len(panel) <= warmEntries {
		kernel.Prefetch(panel)
	}
}

// gather returns a front's part of the vector, with what its children carried added, in scratch.
// The order of the sums is fixed by the tree, whichever threads ran the children.
func (f *Multifrontal) gather(n *supernode, at *factoredFront, scratch []float64) []float64 {
	part := scratch[:at.candidates+n.below]
	clear(part[at.candidates:])
	own, shifted := f.vector[n.first:], part[at.candidates-n.width:]
	for c := n.child; c != None; c = f.nodes[c].sibling {
		child := &f.nodes[c]
		rows, carried := f.relativeOf(child), f.carriedBy(child, &f.fronts[c])
		for i, row := range rows[:child.inner] {
			own[row] += carried[i]
		}
		for i := int(child.inner); i < len(rows); i++ {
			shifted[rows[i]] += carried[i]
		}
	}
	for i, index := range at.indices() {
		part[i] = f.vector[index]
	}
	return part
}

// scatter stores what gather returned.
func (f *Multifrontal) scatter(n *supernode, at *factoredFront, part []float64) {
	for i, index := range at.indices() {
		f.vector[index] = part[i]
	}
	copy(f.carriedBy(n, at), part[at.candidates:])
}

func (f *Multifrontal) forwardFront(n *supernode, at *factoredFront, w *worker) {
	w.reserve(int(at.candidates + n.below))
	f.forwardPendants(n)
	part := f.gather(n, at, w.vector)
	front.Forward(int(at.eliminated), at.storage, len(part), part)
	front.Diagonal(at.storage[len(part)*int(at.candidates):], part[:at.eliminated])
	f.scatter(n, at, part)
}

func (f *Multifrontal) backwardFront(n *supernode, at *factoredFront, w *worker) {
	w.reserve(int(at.candidates + n.below))
	part := w.vector[:at.candidates+n.below]
	for i, index := range at.indices() {
		part[i] = f.vector[index]
	}
	below := part[at.candidates:]
	for i, row := range f.boundaryOf(n) {
		below[i] = f.vector[row]
	}
	front.Backward(int(at.eliminated), at.storage, len(part), part)
	for i, index := range at.indices()[:at.eliminated] {
		f.vector[index] = part[i]
	}
	f.backwardPendants(n)
}
