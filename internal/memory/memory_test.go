package memory

import (
	"math"
	"testing"
)

func TestAvailable(t *testing.T) {
	if got := Available(1); got != 2*trivial {
		t.Errorf("a small need is granted %g bytes, want %d", got, 2*trivial)
	}
	if got := Available(math.Inf(1)); !(got > 2*trivial && got < 1<<50) {
		t.Errorf("the system is said to have %g bytes", got)
	}
}

func TestText(t *testing.T) {
	for bytes, want := range map[float64]string{0: "0 bytes", 1023: "1023 bytes", 1024: "1 KiB", 1.5 * (1 << 30): "1.5 GiB", 1 << 52: "4096 TiB"} {
		if got := Text(bytes); got != want {
			t.Errorf("Text(%g) = %q, want %q", bytes, got, want)
		}
	}
}
