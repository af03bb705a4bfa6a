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
// column without an acceptable pivot is delayed to the parent. It allocates only when delays make a
// front larger than it has been, and its results are the same for any number of threads.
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
	slab     []float64 // the storage of the last fronts

	// vector and carried hold a right-hand side on its way up the tree: vector for the indices that
	// are candidates, and carried for the rows below. While factorising, they hold
	// the magnitudes that were subtracted from the diagonal.
	vector, carried []float64

	plannedBytes, scheduleBytes int64
	delayBytes                  atomic.Int64
	job                         factorJob
	sweep                       sweepJob
}

// factoredFront is the numeric part of a supernode.
type factoredFront struct {
	placement
	candidates, eliminated int32
	negative               int32     // pivots in the subtree
	indices                []int32   // of the candidates, in their factorised order
	storage                []float64 // the panel, and D⁻¹ after it
}

// worker is the scratch space of one thread.
type worker struct {
	stacks    []float64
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
	const bytesPerFront = 128
	floats := 0
	for _, n := range f.nodes {
		floats += frontFloats(n.width, n.below)
	}
	f.plannedBytes = f.bytes() + 8*int64(floats) + 8*int64(len(f.boundary)) + 36*int64(len(perm)) + bytesPerFront*int64(len(f.nodes))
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

// allocateFronts fills storage and what the analysis has left of the arena, and puts the other fronts in one slab.
func (f *Multifrontal) allocateFronts(floats int, storage []float64, a *arena.Arena) {
	indices := arena.Keep[int32](a, len(f.perm)-len(f.pendants))
	for k, n := range f.nodes {
		size := frontFloats(n.width, n.below)
		for len(storage) < size {
			if storage = a.KeepPiece(); storage == nil {
				storage = memory.Slab[float64](floats)
				f.slab = storage
			}
		}
		f.fronts[k].storage, storage, floats = storage[:size:size], storage[size:], floats-size
		f.fronts[k].indices, indices = indices[:n.width:n.width], indices[n.width:]
	}
}

// Bytes returns the memory that f holds.
func (f *Multifrontal) Bytes() int64 { return f.plannedBytes + f.scheduleBytes + f.delayBytes.Load() }

// Swollen reports whether delayed pivots have at least doubled that.
func (f *Multifrontal) Swollen() bool { return f.delayBytes.Load() > f.plannedBytes }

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

func frontFloats(candidates, below int32) int { return int(candidates) * int(candidates+below+2) }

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
	idle, top := f.idle, f.slab[max(len(f.slab)-floats, 0):]
	take := func(size int, sources ...*[]float64) (taken []float64) {
		for _, source := range sources {
			if len(*source) >= size {
				taken, *source = (*source)[:size:size], (*source)[size:]
				return taken
			}
		}
		return memory.Slab[float64](size)
	}
	f.handed, f.workers[0].stacks = take(s.handedSize, &idle), take(s.stackSize, &idle)
	for k := 1; k < len(f.workers); k++ {
		f.workers[k].stacks = take(s.taskSize, &top, &idle)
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
	j.Multifrontal, j.values, j.pivoting, j.maxBytes, j.team = f, *values, pivoting, maxBytes, t
	j.firstFailure.Store(math.MaxInt32)
	for k := range f.workers {
		f.workers[k].failedAt = math.MaxInt32
	}
	for k, i := range f.perm {
		f.scale[k], f.vector[k] = scale[i], 0
	}
	if err := t.Run(len(f.schedule.tasks), j); err != nil {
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
	team     *team.Team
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

// grow gives a front room for delayed columns, and a few more so that it seldom grows again.
func (j *factorJob) grow(n *supernode, f *factoredFront) error {
	room := f.candidates + (f.candidates-n.width)/4
	added := int64(frontFloats(room, n.below))
	if len(f.indices) > int(n.width) {
		added -= int64(len(f.storage))
	}
	extra := j.delayBytes.Add(8 * added)
	if extra > delayFactor*j.plannedBytes+delayAllowance || CheckSize(j.plannedBytes+j.scheduleBytes+extra, j.maxBytes) != nil {
		j.delayBytes.Add(-8 * added)
		return ErrFilled
	}
	f.storage, f.indices = make([]float64, frontFloats(room, n.below)), make([]int32, room)
	return nil
}
