package memory

import "golang.org/x/sys/unix"

// systemLimit is the machine's memory, less what Go holds. What is free says little on macOS, which keeps
// almost none, and makes room by compressing other programs.
func systemLimit() float64 {
	total, err := unix.SysctlUint64("hw.memsize")
	if err != nil {
		return unknownLimit
	}
	return float64(total) - heapBytes("objects")
}
