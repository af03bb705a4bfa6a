package team

import "time"

const (
	// spinTime is how long an idle worker stays awake. Waking a thread takes tens
	// of microseconds, and the jobs of a factorisation follow each other closely.
	spinTime = 200 * time.Microsecond
	// pollInterval is how often worker 0 polls while it waits for the others.
	pollInterval = 5 * time.Millisecond

	// A wait for the others that is longer than minStall, and than stallRatio times the caller's own work,
	// means that one of them has lost its core. The caller then works alone, for alonePerStall times as long.
	minStall      = 500 * time.Microsecond
	stallRatio    = 3
	alonePerStall = 20
	maxAlone      = 100 * time.Millisecond
)

func (t *Team) runParallel(tasks int, job Job) error {
	helpers := min(t.threads, tasks) - 1
	t.start(helpers)
	t.job, t.tasks = job, tasks
	t.unfinished.Store(int64(tasks))
	t.unclaimed.Store(int64(tasks))
	for _, wake := range t.wake[:helpers] {
		signal(wake)
	}
	began := time.Now()
	t.drain(0)
	worked := time.Since(began)
	t.await()
	if waited := time.Since(began) - worked; waited > max(minStall, stallRatio*worked) {
		t.aloneUntil = time.Now().Add(min(alonePerStall*waited, maxAlone))
	}
	t.job = nil
	if err := t.failure.Swap(nil); err != nil {
		return *err
	}
	return nil
}

// start makes sure that so many goroutines exist.
func (t *Team) start(helpers int) {
	if t.finished == nil {
		t.makeViews()
		t.finished = make(chan struct{}, 1)
		t.timer = time.NewTimer(pollInterval)
		t.timer.Stop()
	}
	for len(t.wake) < helpers {
		wake := make(chan struct{}, 1)
		t.wake = append(t.wake, wake)
		t.exited.Add(1)
		go t.serve(len(t.wake), wake)
	}
}

// serve is the life of a goroutine. All foreign code runs inside attempt, which recovers.
func (t *Team) serve(worker int, wake <-chan struct{}) {
	defer t.exited.Done()
	for range wake {
		t.drain(worker)
		spinUntil(func() bool { return len(wake) > 0 })
	}
}

// drain claims and runs tasks until none is left.
func (t *Team) drain(worker int) {
	for {
		left := t.unclaimed.Load()
		if left == 0 {
			return
		}
		if !t.unclaimed.CompareAndSwap(left, left-1) {
			continue
		}
		if t.failure.Load() == nil {
			if err := t.attempt(t.job, t.tasks-int(left), worker); err != nil {
				t.fail(err)
			}
		}
		if t.unfinished.Add(-1) == 0 && worker != 0 {
			signal(t.finished)
		}
	}
}

// fail keeps the first error of a job.
func (t *Team) fail(err error) {
	t.failure.CompareAndSwap(nil, &err)
}

// await returns when every task has ended, and polls meanwhile.
func (t *Team) await() {
	done := func() bool { return t.unfinished.Load() == 0 }
	spinUntil(done)
	for !done() {
		t.timer.Reset(pollInterval)
		select {
		case <-t.finished:
			t.timer.Stop()
		case <-t.timer.C:
			if err := t.attempt(idle{}, 0, 0); err != nil {
				t.fail(err)
			}
		}
	}
}

// idle is the job that does nothing, so that attempting it only polls.
type idle struct{}

func (idle) Do(_, _ int) {}

// spinUntil busy-waits for the condition, for spinTime at most.
func spinUntil(condition func() bool) {
	if condition() {
		return
	}
	for begin := time.Now(); time.Since(begin) < spinTime; {
		if condition() {
			return
		}
	}
}

// signal leaves a token in a channel of capacity 1 unless it holds one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
