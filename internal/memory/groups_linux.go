package memory

import (
	"math"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// groupFiles names what one version of control groups keeps in a group's folder.
type groupFiles struct {
	limits []string
	usage  string
	// caches are the lines of memory.stat that count what the system takes back when memory is short.
	caches []string
}

var (
	firstVersion = groupFiles{[]string{"memory.limit_in_bytes"}, "memory.usage_in_bytes",
		[]string{"total_active_file", "total_inactive_file"}}
	// Beyond memory.high a process is not ended, but it all but stops.
	secondVersion = groupFiles{[]string{"memory.max", "memory.high"}, "memory.current",
		[]string{"active_file", "inactive_file", "slab_reclaimable"}}
)

// groupLimit is the least that is left in the control groups in membership, the text of /proc/self/cgroup, and in their
// ancestors. A container's limit is at the root, and a batch system's or systemd's further down.
func groupLimit(root, membership string) float64 {
	limit := math.Inf(1)
	for line := range strings.Lines(membership) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 {
			continue
		}
		if fields[1] == "" {
			limit = min(limit, secondVersion.leastRoom(root, fields[2]))
		} else if slices.Contains(strings.Split(fields[1], ","), "memory") {
			// Controllers that are mounted together share a folder, with their names in any order.
			mounts, _ := filepath.Glob(path.Join(root, "*memory*"))
			for _, mount := range mounts {
				limit = min(limit, firstVersion.leastRoom(mount, fields[2]))
			}
		}
	}
	return limit
}

func (f *groupFiles) leastRoom(mount, group string) float64 {
	group = path.Clean("/" + group)
	room := f.room(path.Join(mount, group))
	if group == "/" {
		return room
	}
	return min(room, f.leastRoom(mount, path.Dir(group)))
}

func (f *groupFiles) room(folder string) float64 {
	limit := math.Inf(1)
	for _, name := range f.limits {
		limit = min(limit, numberAfter(read(path.Join(folder, name)), "", math.Inf(1)))
	}
	if math.IsInf(limit, 1) {
		return limit
	}
	used, counts := numberAfter(read(path.Join(folder, f.usage)), "", 0), "\n"+read(path.Join(folder, "memory.stat"))
	for _, name := range f.caches {
		used -= numberAfter(counts, "\n"+name+" ", 0)
	}
	return max(0, limit-max(0, used))
}
