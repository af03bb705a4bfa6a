package tape

import (
	"runtime"
	"sync"
	"sync/atomic"

	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

const (
	// maxWorkers is small, because the sums that follow their work are made by one.
	maxWorkers = 4
	// sharedCost is the work, in about nanoseconds, from which it pays to wake another thread.
	sharedCost = 200_000
)

// crew shares tasks between the caller and goroutines that last for one job, so that a tape needs no closing.
type crew struct {
	tape *Tape
	// helpers holds a function for each further worker, since starting one with arguments would allocate.
	helpers []func()
	// sums holds a dense row for each worker, which is 0 between uses.
	sums [maxWorkers][]float64

	job     func(t *Tape, task, worker int)
	tasks   int
	claimed atomic.Int64
	running sync.WaitGroup
	failure atomic.Value

	// The arguments of the jobs.
	stage     shape.Stage
	blocks    []block
	functions expr.Span
}

// SetThreads sets how many threads a large tape uses; 0 means one for each core. No result depends on it.
func (t *Tape) SetThreads(threads int) {
	if threads <= 0 {
		threads = runtime.GOMAXPROCS(0)
	}
	c := &t.crew
	c.tape, c.helpers = t, c.helpers[:0]
	for worker := range min(threads, maxWorkers) {
		if needed := worker == 0 && len(t.pushes)+len(t.expansions) > 0 || t.pushCost >= sharedCost; needed && c.sums[worker] == nil {
			c.sums[worker] = make([]float64, len(t.values))
		}
		if worker > 0 {
			c.helpers = append(c.helpers, func() { c.help(worker) })
		}
	}
}

func (c *crew) worthwhile(cost int) bool { return cost >= sharedCost && len(c.helpers) > 0 }

func (c *crew) run(job func(t *Tape, task, worker int), tasks int) {
	c.job, c.tasks = job, tasks
	c.claimed.Store(0)
	c.running.Add(len(c.helpers) + 1)
	for _, helper := range c.helpers {
		go helper()
	}
	c.help(0)
	c.running.Wait()
	if failure := c.failure.Load(); failure != nil {
		panic(failure.([1]any)[0])
	}
}

// help keeps a panic for the caller, whose host can recover from it.
func (c *crew) help(worker int) {
	defer c.running.Done()
	defer func() {
		if cause := recover(); cause != nil {
			c.failure.Store([1]any{cause})
		}
	}()
	for task := int(c.claimed.Add(1)) - 1; task < c.tasks; task = int(c.claimed.Add(1)) - 1 {
		c.job(c.tape, task, worker)
	}
}
