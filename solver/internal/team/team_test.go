package team

import (
	"errors"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

type jobFunc func(task, worker int)

func (f jobFunc) Do(task, worker int) { f(task, worker) }

func newTeam(t *testing.T, threads int, poll func() bool) *Team {
	team := New(threads, poll)
	t.Cleanup(team.Close)
	return team
}

// onEveryWorker runs body once on each worker, by holding all tasks until all have begun.
func onEveryWorker(team *Team, body func(worker int)) error {
	var begun sync.WaitGroup
	team.stopWorkingAlone()
	begun.Add(team.Threads())
	return team.Run(team.Threads(), jobFunc(func(_, worker int) {
		begun.Done()
		begun.Wait()
		body(worker)
	}))
}

func (t *Team) stopWorkingAlone() {
	if t != nil {
		t.aloneUntil = time.Time{}
	}
}

// eventually waits for a condition, and gives up only when it has clearly hung.
func eventually(condition func() bool) bool {
	for begin := time.Now(); !condition(); time.Sleep(time.Millisecond) {
		if time.Since(begin) > 20*time.Second {
			return false
		}
	}
	return true
}

// The counters are plain, so the race detector checks the ordering that Run promises.
func TestEveryTaskRunsOnce(t *testing.T) {
	for _, team := range []*Team{nil, newTeam(t, 0, nil), newTeam(t, 2, nil), newTeam(t, 7, nil)} {
		for round := range 500 {
			tasks := round % 23
			runs, byWorker := make([]int, tasks), make([]int, team.Threads())
			err := team.Run(tasks, jobFunc(func(task, worker int) {
				runs[task]++
				byWorker[worker]++
				runtime.Gosched()
			}))
			if err != nil {
				t.Fatal(err)
			}
			for task, count := range runs {
				if count != 1 {
					t.Fatalf("%d threads: task %d of %d ran %d times", team.Threads(), task, tasks, count)
				}
			}
		}
	}
}

func TestPanicInAnyWorkerReachesTheCaller(t *testing.T) {
	for _, team := range []*Team{nil, newTeam(t, 3, nil)} {
		for culprit := range team.Threads() {
			err := onEveryWorker(team, func(worker int) {
				if worker == culprit {
					panic("broken task")
				}
			})
			if err == nil || !strings.Contains(err.Error(), "broken task") {
				t.Errorf("worker %d: error %v", culprit, err)
			}
			if err := onEveryWorker(team, func(int) {}); err != nil {
				t.Errorf("the job after a panic: %v", err)
			}
		}
	}
}

func TestPanicInPollReachesTheCaller(t *testing.T) {
	team := newTeam(t, 2, func() bool { panic("broken poll") })
	err := team.Run(1000, jobFunc(func(_, _ int) { time.Sleep(10 * time.Millisecond) }))
	if err == nil || !strings.Contains(err.Error(), "broken poll") {
		t.Errorf("error %v", err)
	}
}

func TestInterruptionSkipsTasksUntilReset(t *testing.T) {
	for _, threads := range []int{1, 3} {
		var done atomic.Int64
		stop := true
		team := newTeam(t, threads, func() bool { return stop && done.Load() >= 5 })
		job := jobFunc(func(_, _ int) { done.Add(1); time.Sleep(time.Millisecond) })
		if err := team.Run(5000, job); !errors.Is(err, ErrInterrupted) || done.Load() == 5000 {
			t.Fatalf("error %v after %d tasks", err, done.Load())
		}
		stop = false
		done.Store(0)
		if err := team.Run(9, job); !errors.Is(err, ErrInterrupted) || done.Load() != 0 {
			t.Fatalf("before Reset: error %v after %d tasks", err, done.Load())
		}
		team.Reset()
		if err := team.Run(9, job); err != nil || done.Load() != 9 {
			t.Fatalf("after Reset: error %v after %d tasks", err, done.Load())
		}
	}
}

func TestCallerWorksAloneAfterWaitingForAWorker(t *testing.T) {
	team := newTeam(t, 2, nil)
	stalled := eventually(func() bool {
		err := onEveryWorker(team, func(worker int) { time.Sleep(time.Duration(worker) * 20 * time.Millisecond) })
		return err == nil && !team.aloneUntil.IsZero()
	})
	if !stalled || time.Until(team.aloneUntil) > maxAlone {
		t.Fatalf("alone for %v", time.Until(team.aloneUntil))
	}
	team.aloneUntil = time.Now().Add(time.Hour)
	var others atomic.Int64
	err := team.Run(20, jobFunc(func(_, worker int) { others.Add(int64(worker)); time.Sleep(time.Millisecond) }))
	if err != nil || others.Load() > 0 {
		t.Errorf("error %v, and %d tasks on the other worker", err, others.Load())
	}
}

func goroutineName() string {
	buffer := make([]byte, 64)
	return strings.Fields(string(buffer[:runtime.Stack(buffer, false)]))[1]
}

func TestOnlyTheCallerPollsAndDoesSoWhileItWaits(t *testing.T) {
	caller, waiting := goroutineName(), false
	team := newTeam(t, 3, func() bool {
		if goroutineName() != caller {
			t.Error("another goroutine polled")
		}
		return waiting
	})
	err := onEveryWorker(team, func(worker int) {
		if worker == 0 {
			waiting = true
		} else if !eventually(func() bool { return team.Serial(worker).Poll(0) }) {
			t.Errorf("worker %d never saw the interruption", worker)
		}
	})
	if !errors.Is(err, ErrInterrupted) || !errors.Is(team.Serial(1).Err(), ErrInterrupted) {
		t.Errorf("error %v, and in a view %v", err, team.Serial(1).Err())
	}
}

func TestSerialViewsRunNestedJobs(t *testing.T) {
	team := newTeam(t, 3, nil)
	err := onEveryWorker(team, func(worker int) {
		next := 0
		err := team.Serial(worker).Run(4, jobFunc(func(task, inner int) {
			if task == next && inner == 0 {
				next++
			}
		}))
		if err != nil || next != 4 {
			t.Errorf("worker %d: error %v after %d tasks in order", worker, err, next)
		}
	})
	if err != nil {
		t.Error(err)
	}
}

// servers counts the goroutines that teams have started.
func servers() int {
	buffer := make([]byte, 1<<20)
	return strings.Count(string(buffer[:runtime.Stack(buffer, true)]), "created by malm/solver/internal/team.(*Team).start")
}

func TestGoroutinesStartLateAndEndWithClose(t *testing.T) {
	none := func() bool { return servers() == 0 }
	team := New(4, nil)
	if err := team.Run(1, idle{}); err != nil || !eventually(none) {
		t.Fatalf("one task: error %v and %d goroutines", err, servers())
	}
	for range 2 {
		if err := team.Run(10, idle{}); err != nil || servers() != 3 {
			t.Fatalf("ten tasks: error %v and %d goroutines", err, servers())
		}
		team.Close()
		team.Close()
		if !eventually(none) {
			t.Fatalf("%d goroutines are left", servers())
		}
	}
}

func TestRunAllocatesNothing(t *testing.T) {
	team := newTeam(t, 3, func() bool { return false })
	if count := testing.AllocsPerRun(50, func() {
		if err := team.Run(10, idle{}); err != nil {
			t.Fatal(err)
		}
	}); count != 0 {
		t.Errorf("%g allocations a job", count)
	}
}

func BenchmarkRun(b *testing.B) {
	team := New(2, nil)
	defer team.Close()
	for b.Loop() {
		if err := team.Run(8, idle{}); err != nil {
			b.Fatal(err)
		}
	}
}
