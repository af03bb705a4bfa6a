//go:build cgo

package amplfunc

/*
#cgo linux LDFLAGS: -ldl
#include <stdlib.h>
#include "host.h"
*/
import "C"

import (
	"errors"
	"math"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"malm/nl/internal/expr"
)

type function struct {
	signature
	entry *C.amplfunc_entry
}

var (
	turn   sync.Mutex
	loaded = map[string]map[string]function{}
)

// environment asks the C library, because Go's copy misses what a host such as Python has set since it was loaded.
func environment() string {
	if runtime.GOOS == "windows" {
		return os.Getenv("AMPLFUNC")
	}
	return C.GoString(C.amplfunc_environment())
}

func load(path string) (map[string]function, error) {
	turn.Lock()
	defer turn.Unlock()
	if functions, known := loaded[path]; known {
		return functions, nil
	}
	text := C.CString(path)
	defer C.free(unsafe.Pointer(text))
	var first *C.amplfunc_entry
	var reason [C.AMPLFUNC_MESSAGE]C.char
	if C.amplfunc_load(text, &first, &reason[0]) == 0 {
		return nil, errors.New(C.GoString(&reason[0]))
	}
	functions := map[string]function{}
	for entry := first; entry != nil; entry = entry.next {
		functions[C.GoString(entry.name)] = function{signature{int(entry.arguments), entry.takes_strings != 0}, entry}
	}
	loaded[path] = functions
	return functions, nil
}

// site is a call whose description lies in C's memory, which is freed with the site.
type site struct {
	call   *C.amplfunc_call
	report func(message string)
}

func (f function) bind(arguments []expr.Argument, report func(string)) func(reals, gradient, hessian []float64) float64 {
	s := &site{C.amplfunc_new_call(f.entry, C.int(len(arguments))), report}
	if s.call == nil {
		return func(_, _, _ []float64) float64 { report("out of memory"); return math.NaN() }
	}
	runtime.AddCleanup(s, func(call *C.amplfunc_call) { C.amplfunc_free_call(call) }, s.call)
	for _, argument := range arguments {
		switch {
		case argument.Nodes == nil:
			C.amplfunc_add_text(s.call, C.CString(argument.Text))
		case len(argument.Nodes) == 1 && argument.Nodes[0].Op == expr.Number:
			C.amplfunc_add_real(s.call, 1)
		default:
			C.amplfunc_add_real(s.call, 0)
		}
	}
	return s.evaluate
}

func pointer(values []float64) *C.double { return (*C.double)(unsafe.SliceData(values)) }

func (s *site) evaluate(reals, gradient, hessian []float64) float64 {
	clear(gradient)
	clear(hessian)
	defined := true
	for _, value := range reals {
		defined = defined && math.Abs(value) <= math.MaxFloat64
	}
	if defined {
		turn.Lock()
		defer turn.Unlock()
		value := float64(C.amplfunc_evaluate(s.call, pointer(reals), pointer(gradient), pointer(hessian)))
		if s.call.failed == 0 {
			return value
		}
		s.report(C.GoString(&s.call.message[0]))
	}
	for _, results := range [][]float64{gradient, hessian} {
		for k := range results {
			results[k] = math.NaN()
		}
	}
	return math.NaN()
}
