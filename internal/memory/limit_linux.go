package memory

import (
	"math"
	"os"
	"runtime"
	"strconv"
	"strings"
	"syscall"
)

const (
	// arena is the unit in which Go takes address space for its heap.
	arena = 64 << 20
	// The C library gives each new thread a heap of its own, and a stack whose size is a resource limit.
	threadHeap, usualStack = 64 << 20, 8 << 20
	// Go starts more threads than it runs at once, because one that is about to fall idle cannot be reused yet.
	threadsPerCore = 2
)

// processLimits pairs each resource limit with the line of /proc/self/status that it bounds.
var processLimits = [...]struct {
	resource int
	used     string
}{{syscall.RLIMIT_AS, "VmSize:"}, {syscall.RLIMIT_DATA, "VmData:"}}

// systemLimit is the least of what the machine, the control groups and the process's limits leave.
func systemLimit() float64 {
	status, idle := read("/proc/self/status"), heapBytes("free")
	machine := 1024 * numberAfter(read("/proc/meminfo"), "MemAvailable:", math.Inf(1))
	group := groupLimit("/sys/fs/cgroup", read("/proc/self/cgroup"))
	limit := min(machine, group) + idle
	if room := processRoom(status); !math.IsInf(room, 1) {
		// Go may start a thread at any time, however many it has.
		threads := min(room/2, threadsPerCore*threadRoom()*float64(runtime.GOMAXPROCS(0)))
		room = max(0, room-max(threads, threadRoom()))
		// Garbage that is not collected yet takes address space too, so only half is promised. A small solve leaves
		// little of it, and may have nearly all that the heap holds already.
		held := idle + heapBytes("released")
		limit = min(limit, max((arena*math.Floor(room/arena)+held)/2, min(held-2*trivial, modest/2)))
	}
	return limit
}

// processRoom is the least that the process's own limits leave.
func processRoom(status string) float64 {
	room := math.Inf(1)
	for _, each := range processLimits {
		room = min(room, resourceLimit(each.resource)-1024*numberAfter(status, each.used, 0))
	}
	return max(0, room)
}

func threadRoom() float64 {
	if stack := resourceLimit(syscall.RLIMIT_STACK); !math.IsInf(stack, 1) {
		return threadHeap + stack
	}
	return threadHeap + usualStack
}

// cores is how many threads Go ran at once before LimitThreads had a say.
var cores = runtime.GOMAXPROCS(0)

// LimitThreads keeps Go's threads within half of what the process's limits leave. The collector alone would
// start one for each core. This holds for the whole runtime, so only the runtime's owner may call it.
func LimitThreads() {
	if capped() {
		affordable := processRoom(read("/proc/self/status")) / 2 / (threadsPerCore * threadRoom())
		runtime.GOMAXPROCS(int(max(1, min(float64(cores), affordable))))
	}
}

func capped() bool {
	return !math.IsInf(min(resourceLimit(syscall.RLIMIT_AS), resourceLimit(syscall.RLIMIT_DATA)), 1)
}

func resourceLimit(resource int) float64 {
	var allowed syscall.Rlimit
	if syscall.Getrlimit(resource, &allowed) != nil || allowed.Cur >= math.MaxInt64 {
		return math.Inf(1)
	}
	return float64(allowed.Cur)
}

func read(file string) string {
	text, _ := os.ReadFile(file) // a missing file sets no limit
	return string(text)
}

func numberAfter(text, label string, fallback float64) float64 {
	_, rest, _ := strings.Cut(text, label)
	line, _, _ := strings.Cut(strings.TrimSpace(rest), "\n")
	word, _, _ := strings.Cut(line, " ")
	number, err := strconv.ParseFloat(word, 64)
	if err != nil {
		return fallback
	}
	return number
}
