package ldl

import (
	"errors"
	"math"
	"sync/atomic"

	"malm/internal/memory"
	"malm/solver/internal/arena"
	"malm/solver/internal/front"
	"malm/solver/internal/team"
)

// ErrFilled reports that delayed pivots were making the factors far larger than the analysis predicted,
// or than they may be.
var ErrFilled = errors.New("delayed pivots filled the factors")

const (
	// Delays may take delayFactor times the predicted memory, and delayAllowance bytes more.
	delayFactor    = 8
	delayAllowance = 32 << 20
	// pollTime is the estimated work between polls, in nanoseconds.
	pollTime = 1e6
)

// Multifrontal factorises a tree of dense fronts, with 1×1 and 2×2 pivots chosen inside each. A
// column without an acceptable pivot is delayed to the parent. It allocates only when delays make the
// factors larger than they have been, and its results are the same for any number of threads.
type Multifrontal struct {
	permuted // by columns, with rows numbered within their front
	nodes    []supernode
	boundary []int32 // the rows of each front under its own columns
	relative []int32 // the places of those rows in the parent's front, were nothing delayed
	negative int     // the order of the negative block

	scale    []float64 // by position
	pendants []pendant
	fronts   []factoredFront
	schedule schedule
	workers  []worker
	handed   []float64
	idle     []float64 // as in Analyse
	store    store
	// Until the top of the tree is reached, the other workers' stacks lie in the piece slab of the store, from lentFrom on.
	slab, lentFrom, slabFloats int

	// vector and carried hold a right-hand side on its way up the tree: vector for the indices that
	// are candidates, and carried for the rows below. While factorising, they hold
	// the magnitudes that were subtracted from the diagonal.
	vector, carried []float64

	plannedBytes, scheduleBytes int64
	delayBytes                  atomic.Int64 // in the last factorisation
	swollen                     bool
	job                         factorJob
	sweep                       sweepJob
}

// factoredFront is the numeric part of a supernode.
type factoredFront struct {
	placement
	candidates, eliminated int32
	negative               int32     // pivots in the subtree
	storage                []float64 // the panel, D⁻¹ and the indices
}

// indices returns those of the candidates, in their factorised order.
func (f *factoredFront) indices() []int32 {
	count := int(f.candidates)
	return arena.View[int32](f.storage[len(f.storage)-(count+1)/2:], count)
}

// worker is the scratch space of one thread.
type worker struct {
	stacks    []float64
	run       []float64 // what is left of its last take from the store
	workspace front.Workspace
	perm      []int32
	unmoved   []int32
	runs      []int32
	vector    []float64
	sincePoll float64
	// The first supernode that this worker could not pass, and why.
	failedAt int32
	found    Inertia
	err      error
}

// NewMultifrontal lays out the factors, in maxBytes at most unless that is 0.
// They may lie in lent, which need last only from Factorize to the last Solve.
func NewMultifrontal(s *Symbolic, lent []float64, maxBytes int64, t *team.Team) (*Multifrontal, error) {
	if err := CheckSize(8*s.blocks, maxBytes); err != nil {
		return nil, err
	}
	defer s.arena.Release()
	f := &Multifrontal{negative: s.order() - s.shape.positive(), idle: s.idle}
	var perm []int32
	var err error
	f.nodes, perm = s.amalgamate()
	s.arena.Release()
	if f.permuted, err = s.permute(perm, false, t); err != nil {
		return nil, err
	}
	f.boundary = arena.Keep[int32](s.arena, f.estimateBoundaries(s))[:0]
	f.relative = arena.Keep[int32](s.arena, cap(f.boundary))[:0]
	if err := f.findBoundaries(s, t); err != nil {
		return nil, err
	}
	const bytesPerFront = 104
	floats := 0
	for _, n := range f.nodes {
		floats += frontFloats(n.width, n.below)
	}
	f.plannedBytes = f.bytes() + 8*int64(floats) + 8*int64(len(f.boundary)) + 32*int64(len(perm)) + bytesPerFront*int64(len(f.nodes))
	f.fronts = make([]factoredFront, len(f.nodes))
	if err := CheckSize(f.plannedBytes, maxBytes); err != nil {
		return nil, err
	}
	f.vector, f.scale = arena.Keep[float64](s.arena, len(perm)), arena.Keep[float64](s.arena, len(perm))
	if len(f.nodes) > 0 {
		f.pendants = arena.Keep[pendant](s.arena, int(f.nodes[0].first))
	}
	f.allocateFronts(floats, lent, s.arena)
	if err := f.prepare(t.Threads(), maxBytes); err != nil {
		return nil, err
	}
	return f, nil
}

// allocateFronts fills the store with lent, with what the analysis has left of the arena, and with a slab for the rest.
func (f *Multifrontal) allocateFronts(floats int, lent []float64, a *arena.Arena) {
	// Scraps, and a few delays, fit in the spare part. That costs nothing until it is used.
	spare := floats/16 + runFloats
	f.store.add(lent)
	room := len(lent)
	for _, n := range f.nodes {
		size := frontFloats(n.width, n.below)
		for room < size {
			piece := a.KeepPiece()
			if piece == nil {
				break
			}
			f.store.add(piece)
			room = len(piece)
		}
		if room < size {
			break
		}
		room, floats = room-size, floats-size
	}
	f.slab, f.slabFloats, f.store.growth = len(f.store.pieces), floats, 2*spare
	f.store.add(memory.Slab[float64](f.slabFloats + spare))
}

// Bytes returns the memory that f holds.
func (f *Multifrontal) Bytes() int64 {
	return f.plannedBytes + f.scheduleBytes + 8*int64(f.store.added)
}

// Swollen reports whether delayed pivots have ever doubled that.
func (f *Multifrontal) Swollen() bool { return f.swollen || f.delayBytes.Load() > f.plannedBytes }

// LostAt returns the front at which the last factorisation stopped, or None.
func (f *Multifrontal) LostAt() int {
	if at := f.job.firstFailure.Load(); at != math.MaxInt32 {
		return int(at)
	}
	return None
}

// StoppedLow reports whether that front lies below the top of the tree, where nearly all the work is.
func (f *Multifrontal) StoppedLow() bool {
	const topShare = 0.05
	return float64(f.job.firstFailure.Load()) < (1-topShare)*float64(len(f.nodes))
}

func frontFloats(candidates, below int32) int {
	return int(candidates)*int(candidates+below+2) + int(candidates+1)/2
}

// estimateBoundaries guesses the total length of the boundaries, to save growing their storage.
func (f *Multifrontal) estimateBoundaries(s *Symbolic) int {
	total, k := 0, 0
	for node, leader := range s.leader {
		n := &f.nodes[k]
		if last := f.perm[n.first+n.width-1]; last == leader || last == s.shape.Partner[leader] {
			total += int(s.counts[node])
			k++
		}
	}
	return int(math.Ceil(s.meanWidth)) * total
}

func (f *Multifrontal) boundaryOf(n *supernode) []int32 { return f.boundary[n.rows:][:n.below] }

func (f *Multifrontal) relativeOf(n *supernode) []int32 { return f.relative[n.rows:][:n.below] }

func (f *Multifrontal) carriedBy(n *supernode, at *factoredFront) []float64 {
	return f.carried[at.carry:][:n.below]
}

// prepare makes the schedule and its storage for a number of threads.
func (f *Multifrontal) prepare(threads int, maxBytes int64) error {
	if f.schedule.threads == threads {
		return CheckSize(f.plannedBytes+f.scheduleBytes, maxBytes)
	}
	f.schedule.threads = 0
	s := f.makeSchedule(threads)
	workers := 1
	if len(s.tasks) > 0 {
		workers = threads
	}
	f.scheduleBytes = 8 * int64(s.handedSize+s.carriedSize+s.stackSize+(workers-1)*s.taskSize)
	if err := CheckSize(f.plannedBytes+f.scheduleBytes, maxBytes); err != nil {
		return err
	}
	f.schedule, f.workers, f.carried = s, make([]worker, workers), make([]float64, s.carriedSize)
	f.allocateUpdates()
	largest := int32(0)
	for _, n := range f.nodes {
		largest = max(largest, n.width+n.below)
	}
	for k := range f.workers {
		if f.workers[k].reserve(int(largest)); k > 0 {
			f.workers[0].workspace.Enlist(&f.workers[k].workspace)
		}
	}
	return nil
}

// allocateUpdates finds memory for the update matrices. The other workers are done before worker 0
// begins the top of the tree, so their stacks can lie in its fronts.
func (f *Multifrontal) allocateUpdates() {
	s, floats := &f.schedule, 0
	for _, n := range f.nodes[s.top[len(s.top)-1].begin:] {
		floats += frontFloats(n.width, n.below)
	}
	idle := f.idle
	take := func(size int) (taken []float64) {
		if len(idle) < size {
			return memory.Slab[float64](size)
		}
		taken, idle = idle[:size:size], idle[size:]
		return taken
	}
	f.handed, f.workers[0].stacks, f.lentFrom = take(s.handedSize), take(s.stackSize), f.slabFloats
	for k := 1; k < len(f.workers); k++ {
		if from := f.lentFrom - s.taskSize; from >= max(f.slabFloats-floats, 0) {
			f.workers[k].stacks, f.lentFrom = f.store.pieces[f.slab].floats[from:f.lentFrom:f.lentFrom], from
		} else {
			f.workers[k].stacks = take(s.taskSize)
		}
	}
}

// reserve makes room for a front of the given order.
func (w *worker) reserve(order int) {
	if len(w.vector) < order {
		order += order / 4
		w.vector, w.perm, w.unmoved, w.runs = make([]float64, order), make([]int32, order), make([]int32, order), make([]int32, order+1)
	}
}

// Factorize factorises the matrix with the given values, scaled on both sides by scale, which may lie
// in the idle memory. If it stops for too many negative pivots, it reports one more than the negative
// block has rows. Pivoting.MaxNegative is not used.
func (f *Multifrontal) Factorize(values *Values, scale []float64, pivoting Pivoting, maxBytes int64, t *team.Team) (Inertia, error) {
	if err := f.prepare(t.Threads(), maxBytes); err != nil {
		return Inertia{}, err
	}
	j := &f.job
	j.Multifrontal, j.values, j.pivoting, j.maxBytes, j.allowedFloats, j.team = f, *values, pivoting, maxBytes, math.MaxInt, t
	if maxBytes > 0 {
		j.allowedFloats = int((maxBytes - f.plannedBytes - f.scheduleBytes) / 8)
	}
	f.swollen = f.Swollen()
	f.delayBytes.Store(0)
	f.store.reset()
	j.firstFailure.Store(math.MaxInt32)
	for k := range f.workers {
		f.workers[k].failedAt, f.workers[k].run = math.MaxInt32, nil
	}
	for k, i := range f.perm {
		f.scale[k], f.vector[k] = scale[i], 0
	}
	if f.lentFrom < f.slabFloats {
		f.store.pieces[f.slab].end = f.lentFrom
	}
	err := t.Run(len(f.schedule.tasks), j)
	f.store.pieces[f.slab].end = len(f.store.pieces[f.slab].floats)
	if err != nil {
		return Inertia{}, err
	}
	for _, part := range f.schedule.top {
		j.factorRange(part, &f.workers[0], t)
	}
	for k := range f.workers {
		if w := &f.workers[k]; w.failedAt != math.MaxInt32 && w.failedAt == j.firstFailure.Load() {
			if w.err == nil && w.found.Zero == 0 && f.unsure(int(w.failedAt)+1, pivoting.Noise) {
				w.found.Zero = 1
			}
			return w.found, w.err
		}
	}
	negative := 0
	for root := len(f.nodes) - 1; root >= 0; root = int(f.nodes[root].begin) - 1 {
		negative += int(f.fronts[root].negative)
	}
	if negative != f.negative && f.unsure(len(f.nodes), pivoting.Noise) {
		return Inertia{Zero: 1}, nil
	}
	return Inertia{Positive: len(f.perm) - negative, Negative: negative}, nil
}

// factorJob is one factorisation. Its tasks are the subtrees of the schedule.
type factorJob struct {
	*Multifrontal
	values   Values
	pivoting Pivoting
	maxBytes int64
	// allowedFloats is how much of that the store may add.
	allowedFloats int
	team          *team.Team
	// firstFailure is the lowest supernode known to have failed. All below it still run, so the
	// failure that is reported does not depend on the threads.
	firstFailure atomic.Int32
}

func (j *factorJob) Do(task, worker int) {
	root := j.schedule.tasks[task]
	j.factorRange(span{j.nodes[root].begin, root + 1}, &j.workers[worker], j.team.Serial(worker))
}

func (j *factorJob) factorRange(part span, w *worker, t *team.Team) {
	for k := part.begin; k < part.end && k < j.firstFailure.Load(); k++ {
		zero, err := j.factorFront(k, w, t)
		n, f := &j.nodes[k], &j.fronts[k]
		if w.sincePoll += frontTime(float64(f.candidates), float64(n.below), n.child == None); w.sincePoll > pollTime {
			if w.sincePoll = 0; t.Poll(0) {
				err = team.ErrInterrupted
			}
		}
		if err == nil && zero == 0 && f.negative <= n.allowed {
			continue
		}
		w.failedAt, w.found, w.err = k, Inertia{Negative: j.negative + 1, Zero: zero}, err
		for first := j.firstFailure.Load(); k < first && !j.firstFailure.CompareAndSwap(first, k); {
			first = j.firstFailure.Load()
		}
	}
}

// place gives a front its storage, once its candidates are known.
func (j *factorJob) place(n *supernode, f *factoredFront, w *worker) error {
	size := frontFloats(f.candidates, n.below)
	if f.candidates > n.width {
		if extra := j.delayBytes.Add(8 * int64(size-frontFloats(n.width, n.below))); extra > delayFactor*j.plannedBytes+delayAllowance {
			return ErrFilled
		}
	}
	switch f.storage = w.take(&j.store, size, j.allowedFloats); {
	case f.storage != nil:
		return nil
	case j.delayBytes.Load() > 0:
		return ErrFilled
	default: // the pieces do not suit the order in which the threads have asked
		return &TooLargeError{Bytes: j.maxBytes + 8*int64(size), Limit: j.maxBytes}
	}
}
