package memory

import (
	"math"
	"os"
	"path/filepath"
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
	var during syscall.Rlimit
	got, ignored := systemLimit(), syscall.Getrlimit(syscall.RLIMIT_AS, &during) == nil && during == before
	if err := syscall.Setrlimit(syscall.RLIMIT_AS, &before); err != nil {
		t.Fatal(err)
	}
	if ignored {
		t.Skip("the system ignores this limit, as qemu-user does")
	}
	if got <= 0 || got > room {
		t.Errorf("%g bytes are promised, with room for %d", got, room)
	}
}

func TestLimitsOfEnclosingGroupsAreRespected(t *testing.T) {
	root := t.TempDir()
	for name, text := range map[string]string{
		"memory.max": "900\n", "jobs/memory.max": "500\n", "jobs/7/memory.max": "max\n",
		"memory/old/memory.limit_in_bytes": "300\n",
		"jobs/full/memory.max":             "400\n", "jobs/full/memory.current": "390\n", "jobs/full/step/memory.current": "5\n",
		"jobs/cached/memory.max": "400\n", "jobs/cached/memory.current": "390\n",
		"jobs/cached/memory.stat": "anon 80\ninactive_file 200\nactive_file 100\nslab_reclaimable 10\n",
		"jobs/slowed/memory.high": "200\n", "jobs/over/memory.high": "200\n", "jobs/over/memory.current": "250\n",
		"cpu,memory/both/memory.limit_in_bytes": "700\n", "cpu,memory/both/memory.usage_in_bytes": "650\n",
		"cpu,memory/both/memory.stat": "inactive_file 1\ntotal_inactive_file 50\n",
	} {
		file := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for membership, want := range map[string]float64{
		"0::/\n": 900, "0::/jobs/7\n": 500, "0::/not/mounted\n": 900, "0::/../..\n": 900,
		"5:cpu:/jobs\n4:memory:/old/step\n": 300, "5:cpu:/jobs\n": math.Inf(1), "": math.Inf(1),
		"0::/jobs/full/step\n": 10, "0::/jobs/cached\n": 320, "0::/jobs/slowed\n": 200, "0::/jobs/over\n": 0,
		"3:cpu,memory:/both\n": 100, "3:memory,cpu:/both\n": 100,
	} {
		if got := groupLimit(root, membership); got != want {
			t.Errorf("in %q the limit is %g, want %g", membership, got, want)
		}
	}
}
