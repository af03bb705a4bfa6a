package ipopt

import (
	"testing"

	"malm/solver"
)

func TestKinds(t *testing.T) {
	for name, want := range map[string]Kind{
		"max_iter": Renamed, "constr_viol_tol": Unmatched, "acceptable_constr_viol_tol": Tuning, "sb": Tuning,
		"resto.mu_init": Tuning, "sbx": Foreign, "max_itr": Foreign, "": Foreign,
	} {
		if kind, counterpart := Find(name); kind != want || (counterpart != "") != (want == Renamed) {
			t.Errorf("%q is of kind %d with the counterpart %q, not of kind %d", name, kind, counterpart, want)
		}
	}
}

func TestCounterpartsAreOptions(t *testing.T) {
	options := solver.DefaultOptions()
	for name, counterpart := range renamed {
		if err := options.Set(counterpart, "1"); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
