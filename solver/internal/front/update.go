package front

import "malm/solver/internal/kernel"

const (
	// sharedWork is the number of multiplications from which an update goes to
	// the team: about 100 µs, against a few for handing out the tasks.
	sharedWork = 1 << 21
	// A task updates between minTaskWidth and maxTaskWidth columns. Wide tasks
	// pack L less often; narrow ones balance the load and poll more often.
	minTaskWidth = kernel.PackedWidth
	maxTaskWidth = 8 * minTaskWidth
	// tasksPerThread is how finely an update is cut where those bounds allow.
	tasksPerThread = 4
)

// span is the range of indices from begin up to, but without, end.
type span struct{ begin, end int }

func (s span) size() int { return s.end - s.begin }

// update subtracts L·D·Lᵀ, over the given pivots, from columns of the front that
// lie either all in the panel or all in the Schur complement.
func (w *Workspace) update(pivots, columns span, packing *kernel.Workspace) {
	f := &w.front
	rows, depth := f.N-columns.begin, pivots.size()
	target, first, overwrite := kernel.Lower{Data: f.Panel, LD: f.LDPanel}, columns.begin, false
	if columns.begin >= f.P {
		target = kernel.Lower{Data: f.Schur, LD: f.LDSchur, Packed: f.PackedSchur}
		first, overwrite = columns.begin-f.P, f.FreshSchur && pivots.begin == 0
	}
	l, diag := f.Panel[columns.begin+pivots.begin*f.LDPanel:], w.diag[pivots.begin:pivots.end]
	if !w.paired && depth > 0 && depth <= strip {
		for done := 0; done < columns.size(); {
			c, ldc, end := target.Corner(first + done)
			count := min(columns.size(), end-first) - done
			kernel.UpdateLower(rows-done, count, diag, l[done:], f.LDPanel, c, ldc, overwrite)
			done += count
		}
		return
	}
	c, ldc, _ := target.Corner(first)
	p := kernel.Product{
		M: rows, N: columns.size(), K: depth, Alpha: -1, Lower: true, Packed: target.Packed, Overwrite: overwrite,
		A: l, LDA: f.LDPanel, B: l, LDB: f.LDPanel, Diag: diag, C: c, LDC: ldc,
	}
	if w.paired {
		p.Sub = w.sub[pivots.begin:pivots.end]
	}
	packing.Multiply(&p)
}

// updatePanel applies pivots to the columns of the panel from first on. With
// lookAhead it also takes natural pivots in the first block of those columns.
func (w *Workspace) updatePanel(pivots span, first int, lookAhead bool) error {
	ahead := span{first, first}
	if lookAhead {
		ahead.end = min(first+blockWidth, w.front.P)
	}
	return w.share(pivots, ahead, span{ahead.end, w.front.P})
}

// updateSchur applies all pivots to the Schur complement, in equal batches that
// are short enough to poll between.
func (w *Workspace) updateSchur() error {
	q, columns := w.result.Eliminated, span{w.front.P, w.front.N}
	for begin := 0; ; {
		end := q
		if left := q - begin; left > kernel.Depth {
			end = begin + left/((left+kernel.Depth-1)/kernel.Depth)
			if w.sub[end-1] != 0 {
				end-- // keep a 2×2 pivot whole
			}
		}
		err := w.share(span{begin, end}, span{columns.begin, columns.begin}, columns)
		if err != nil || end == q {
			return err
		}
		begin = end
	}
}

// share applies pivots to the columns ahead, where it then takes natural pivots,
// and to the rest. It uses the team if there is enough to do.
func (w *Workspace) share(pivots, ahead, rest span) error {
	entries := int64(rest.end-ahead.begin) * int64(2*w.front.N-ahead.begin-rest.end) / 2
	if entries*int64(pivots.size()) < sharedWork {
		w.advance(pivots, ahead, &w.packing)
		if rest.size() > 0 {
			w.update(pivots, rest, &w.packing)
		}
		return nil
	}
	threads, width := w.team.Threads(), maxTaskWidth
	if threads > 1 {
		width = rest.size() / (tasksPerThread * threads) / minTaskWidth * minTaskWidth
		width = min(max(width, minTaskWidth), maxTaskWidth)
	}
	for len(w.helpers) < threads-1 {
		w.helpers = append(w.helpers, new(kernel.Workspace))
	}
	for i := range threads - 1 {
		w.helpers[i].Watch(w.team, i+1)
		w.helpers[i].Reserve(min(w.front.N, maxTaskWidth), w.front.P)
	}
	w.job = updateJob{w, pivots, ahead, rest, width}
	return w.team.Run(1+(rest.size()+width-1)/width, &w.job)
}

// advance applies pivots to a block of columns and takes its natural pivots.
func (w *Workspace) advance(pivots, block span, packing *kernel.Workspace) {
	if block.size() > 0 {
		w.update(pivots, block, packing)
		w.eliminateColumns(block.end, packing)
	}
}

// updateJob is the work of share as tasks. Task 0 looks ahead.
type updateJob struct {
	workspace           *Workspace
	pivots, ahead, rest span
	width               int
}

func (j *updateJob) Do(task, worker int) {
	w := j.workspace
	packing := &w.packing
	if worker > 0 {
		packing = w.helpers[worker-1]
	}
	if task == 0 {
		w.advance(j.pivots, j.ahead, packing)
		return
	}
	begin := j.rest.begin + (task-1)*j.width
	w.update(j.pivots, span{begin, min(begin+j.width, j.rest.end)}, packing)
}
