package memory

import (
	"syscall"
	"testing"
)

func TestNumberAfter(t *testing.T) {
	const info = "MemTotal:  900 kB\nMemAvailable:\t 512 kB\n"
	for _, c := range []struct {
		text, label string
		want        float64
	}{{info, "MemAvailable:", 512}, {info, "Missing:", -1}, {"4096\n", "", 4096}, {"max\n", "", -1}, {"", "", -1}} {
		if got := numberAfter(c.text, c.label, -1); got != c.want {
			t.Errorf("after %q in %q: got %g, want %g", c.label, c.text, got, c.want)
		}
	}
}

func TestLimitOnAddressSpaceIsRespected(t *testing.T) {
	const room = 256 << 20
	var before syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_AS, &before); err != nil {
		t.Fatal(err)
	}
	used := 1024 * numberAfter(read("/proc/self/status"), "VmSize:", 0)
	if err := syscall.Setrlimit(syscall.RLIMIT_AS, &syscall.Rlimit{Cur: uint64(used) + room, Max: before.Max}); err != nil {
		t.Fatal(err)
	}
	got := systemLimit()
	if err := syscall.Setrlimit(syscall.RLIMIT_AS, &before); err != nil {
		t.Fatal(err)
	}
	if got <= 0 || got > room {
		t.Errorf("%g bytes are promised, with room for %d", got, room)
	}
}
