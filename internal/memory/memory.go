// Package memory tells how much a solve may allocate. Go ends the process when an allocation
// fails, so a problem that is too large has to be refused beforehand.
package memory

import (
	"fmt"
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

// Asking the system takes longer than a small solve. So a trivial size is always granted, and a modest
// one unless the process has a limit of its own. The grant is twice the size, because a caller's bound is rough.
const (
	trivial = 1 << 20
	modest  = 16 << 20
)

// The system's last answer also serves a loop of larger solves, while it is fresh and leaves ample room.
const fresh = time.Second

type reading struct {
	bytes float64
	when  time.Time
}

var answer atomic.Pointer[reading]

// Available returns the bytes that may be allocated by a caller who needs about atMost.
func Available(atMost float64) float64 {
	switch {
	case atMost <= trivial:
		return 2 * trivial
	case atMost <= modest && !capped():
		return 2 * modest
	}
	if last := answer.Load(); last != nil && atMost <= last.bytes/4 && time.Since(last.when) < fresh && !capped() {
		return last.bytes / 2
	}
	limit := systemLimit()
	// What earlier solves left behind must not decide whether this one is refused.
	if limit < atMost && heapBytes("objects") > limit/8 {
		runtime.GC()
		limit = systemLimit()
	}
	answer.Store(&reading{limit, time.Now()})
	return max(2*trivial, limit)
}

// Grant spares a loop of equal solves its calls of the system. They need no more memory, and no more threads, than
// the first one did.
type Grant struct {
	asked float64
	reading
}

// Available is the package's function, or its last answer to the same question while that is fresh.
// A nil Grant always asks.
func (g *Grant) Available(atMost float64) float64 {
	if g == nil || atMost <= trivial {
		return Available(atMost)
	}
	if g.Lapses(atMost) {
		g.bytes = Available(atMost)
	}
	return g.bytes
}

// Lapses reports whether the system has to be asked again about a solve of this size, and if so assumes that it is.
func (g *Grant) Lapses(size float64) bool {
	if size == g.asked && time.Since(g.when) < fresh {
		return false
	}
	g.asked, g.when = size, time.Now()
	return true
}

// Workers returns how many of the workers asked for may start. Each has buffers that no estimate counts, so a
// process with a limit of its own gets no more than can run at once.
func Workers(asked int) int {
	if asked > 1 && capped() {
		return min(asked, runtime.GOMAXPROCS(0))
	}
	return asked
}

func heapBytes(class string) float64 {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/" + class + ":bytes"}}
	metrics.Read(samples)
	return float64(samples[0].Value.Uint64())
}

// Text writes a number of bytes for a message.
func Text(bytes float64) string {
	units := []string{"bytes", "KiB", "MiB", "GiB", "TiB"}
	for len(units) > 1 && bytes >= 1024 {
		bytes, units = bytes/1024, units[1:]
	}
	return fmt.Sprintf("%.4g %s", bytes, units[0])
}
