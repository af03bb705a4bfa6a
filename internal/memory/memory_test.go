package memory

import (
	"math"
	"testing"
	"time"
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

func TestOnlyAFreshAndAmpleAnswerIsReused(t *testing.T) {
	const madeUp = 1 << 60
	for _, c := range []struct {
		age    time.Duration
		need   float64
		reused bool
	}{{-time.Hour, 2 * modest, !capped()}, {2 * fresh, 2 * modest, false}, {-time.Hour, madeUp / 2, false}} {
		answer.Store(&reading{madeUp, time.Now().Add(-c.age)})
		if got := Available(c.need); (got == madeUp/2) != c.reused {
			t.Errorf("%+v is granted %g bytes", c, got)
		}
	}
	answer.Store(nil)
}

func TestGrantServesOnlyTheSameQuestionWhileFresh(t *testing.T) {
	const madeUp = 1 << 60
	for _, c := range []struct {
		age    time.Duration
		need   float64
		reused bool
	}{{-time.Hour, modest, true}, {2 * fresh, modest, false}, {-time.Hour, modest + 1, false}} {
		grant := Grant{modest, reading{madeUp, time.Now().Add(-c.age)}}
		if got := grant.Available(c.need); (got == madeUp) != c.reused {
			t.Errorf("%+v is granted %g bytes", c, got)
		}
	}
}
