// Package memory tells how much a solve may allocate. Go ends the process when an allocation
// fails, so a problem that is too large has to be refused beforehand.
package memory

import (
	"fmt"
	"math"
)

// trivial is a size that is always granted, because asking the system takes longer than a small solve.
const trivial = 16 << 20

// Available returns the bytes that may be allocated by a caller who needs no more than atMost.
func Available(atMost float64) float64 {
	if atMost <= trivial {
		return trivial
	}
	return math.Max(trivial, systemLimit())
}

// Text writes a number of bytes for a message.
func Text(bytes float64) string {
	units := []string{"bytes", "KiB", "MiB", "GiB", "TiB"}
	for len(units) > 1 && bytes >= 1024 {
		bytes, units = bytes/1024, units[1:]
	}
	return fmt.Sprintf("%.4g %s", bytes, units[0])
}
