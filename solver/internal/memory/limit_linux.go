package memory

import (
	"math"
	"os"
	"runtime/metrics"
	"strconv"
	"strings"
	"syscall"
)

// systemLimit is the least of what the machine, the container and the process's limits leave.
func systemLimit() float64 {
	info, status := read("/proc/meminfo"), read("/proc/self/status")
	idle, released := goHeap()
	limit := 1024*numberAfter(info, "MemAvailable:", math.Inf(1)) + idle
	resident := 1024 * numberAfter(status, "RssAnon:", 0)
	for _, path := range []string{"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"} {
		limit = min(limit, numberAfter(read(path), "", math.Inf(1))-resident+idle)
	}
	for resource, used := range map[int]string{syscall.RLIMIT_AS: "VmSize:", syscall.RLIMIT_DATA: "VmData:"} {
		var allowed syscall.Rlimit
		if syscall.Getrlimit(resource, &allowed) == nil {
			// Garbage that is not collected yet takes address space too, so only half is promised.
			limit = min(limit, (float64(allowed.Cur)-1024*numberAfter(status, used, 0)+idle+released)/2)
		}
	}
	return limit
}

// goHeap returns the bytes that Go can reuse: those that it still holds, and those that are only mapped.
func goHeap() (idle, released float64) {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/free:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return float64(samples[0].Value.Uint64()), float64(samples[1].Value.Uint64())
}

func read(path string) string {
	text, _ := os.ReadFile(path) // a missing file sets no limit
	return string(text)
}

func numberAfter(text, label string, fallback float64) float64 {
	_, rest, _ := strings.Cut(text, label)
	word, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	number, err := strconv.ParseFloat(word, 64)
	if err != nil {
		return fallback
	}
	return number
}
