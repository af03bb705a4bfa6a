// Package team is a small fork-join pool that can be interrupted.
//
// The goroutine that calls Run is worker 0. Only it calls the poll function,
// because a host such as Python can check for signals only on its own thread.
package team

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// ErrInterrupted reports that the poll function asked to stop.
var ErrInterrupted = errors.New("interrupted")

// Job is a set of numbered tasks.
type Job interface {
	// Do runs one task. No two calls with the same worker overlap, so worker,
	// which is below Threads(), can index scratch space.
	Do(task, worker int)
}

// Func is a Job made of a function.
type Func func(task, worker int)

// Do calls f.
func (f Func) Do(task, worker int) { f(task, worker) }

// Team runs jobs on a fixed number of threads. A nil *Team runs them on the
// caller and is never interrupted. One goroutine at a time may call Run, Reset
// or Close; a task that needs a team of its own uses Serial.
type Team struct {
	threads int
	poll    func() bool
	stopped atomic.Bool

	// A view made by Serial polls its parent as the worker it stands for.
	parent *Team
	worker int
	views  []Team

	// The current job. A worker reads job and tasks only after claiming a task.
	job        Job
	tasks      int
	unclaimed  atomic.Int64
	unfinished atomic.Int64
	failure    atomic.Pointer[error]

	wake     []chan struct{} // one for each started goroutine
	finished chan struct{}
	timer    *time.Timer
	exited   sync.WaitGroup
	// Until aloneUntil the caller runs all tasks itself, because the others have been waiting for a core.
	aloneUntil time.Time
}

// New returns a team of max(threads, 1) workers, the caller included. It starts
// no goroutine. poll, which may be nil, reports whether to stop.
func New(threads int, poll func() bool) *Team {
	return &Team{threads: max(threads, 1), poll: poll}
}

// Renew is New in the memory of a closed team, which may be nil.
func (t *Team) Renew(threads int, poll func() bool) *Team {
	if t == nil {
		return New(threads, poll)
	}
	*t = Team{threads: max(threads, 1), poll: poll}
	return t
}

// Threads returns the number of workers.
func (t *Team) Threads() int {
	if t == nil {
		return 1
	}
	return t.threads
}

// Serial returns a one-thread team for use inside a task that the given worker
// of t is running. It is interrupted together with t, and allocates nothing.
func (t *Team) Serial(worker int) *Team {
	if t.Threads() == 1 {
		return t
	}
	t.makeViews()
	return &t.views[worker]
}

// makeViews does its work before any goroutine starts, and so needs no lock.
func (t *Team) makeViews() {
	if t.views != nil {
		return
	}
	t.views = make([]Team, t.threads)
	for worker := range t.views {
		view := &t.views[worker]
		view.threads, view.parent, view.worker = 1, t, worker
	}
}

// Poll reports whether to stop. Worker 0 calls the poll function; the others
// see its last answer. Once true it stays true until Reset.
func (t *Team) Poll(worker int) bool {
	switch {
	case t == nil:
		return false
	case t.parent != nil:
		return t.parent.Poll(t.worker)
	case t.stopped.Load():
		return true
	case worker == 0 && t.poll != nil && t.poll():
		t.stopped.Store(true)
		return true
	}
	return false
}

// Reset forgets an interruption.
func (t *Team) Reset() {
	if t != nil {
		t.stopped.Store(false)
	}
}

// Err returns ErrInterrupted if the poll function has asked to stop, and
// otherwise nil. It does not call the poll function.
func (t *Team) Err() error {
	if t != nil && t.parent != nil {
		t = t.parent
	}
	if t != nil && t.stopped.Load() {
		return ErrInterrupted
	}
	return nil
}

// Run hands out tasks 0 to tasks-1 in order, and returns when none is running. No task may wait for a later one.
// It polls before each task. After a panic in a task, which it returns as an
// error, or after an interruption (ErrInterrupted), it skips the tasks that have
// not begun. Run allocates only when it starts goroutines.
func (t *Team) Run(tasks int, job Job) error {
	var err error
	if t.Threads() == 1 || tasks <= 1 || time.Now().Before(t.aloneUntil) {
		for task := 0; task < tasks && err == nil; task++ {
			err = t.attempt(job, task, 0)
		}
	} else {
		err = t.runParallel(tasks, job)
	}
	if err == nil {
		return t.Err()
	}
	return err
}

// attempt runs one task unless the team is interrupted.
func (t *Team) attempt(job Job, task, worker int) (err error) {
	defer catch(&err)
	if t.Poll(worker) {
		return ErrInterrupted
	}
	job.Do(task, worker)
	return nil
}

func catch(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic in a task: %v", cause)
	}
}

// Close ends the goroutines and waits for them. A later Run starts new ones.
func (t *Team) Close() {
	if t == nil {
		return
	}
	for _, wake := range t.wake {
		close(wake)
	}
	t.exited.Wait()
	t.wake, t.aloneUntil = t.wake[:0], time.Time{}
}
