//go:build darwin || windows

package memory

import "testing"

func TestSystemIsAsked(t *testing.T) {
	if limit := systemLimit(); limit == unknownLimit || !(64<<20 < limit && limit < 1<<46) {
		t.Errorf("the limit is %s", Text(limit))
	}
}
