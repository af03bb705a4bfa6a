package main

// #include "state.h"
import "C"

import (
	"malm/internal/ipopt"
)

//export goIpoptCounterpart
func goIpoptCounterpart(name *C.char) *C.char {
	defer ignorePanic()
	kind, counterpart := ipopt.Find(C.GoString(name))
	if kind == ipopt.Tuning {
		return C.state_no_name
	}
	for _, option := range optionTable() {
		if C.GoString(option.name) == counterpart {
			return option.name
		}
	}
	return nil
}
