package main

// #include "state.h"
import "C"

import (
	"errors"
	"fmt"
	"runtime/cgo"
	"sync"
	"unsafe"

	"malm/solver"
)

//export goSolve
func goSolve(state *C.malm_solver, x *C.double) (status C.int) {
	defer guard(state, &status)
	result, err := sessionOf(state).solve(x)
	if err != nil {
		return refuse(state, err)
	}
	setMessage(state, result.Message)
	return C.int(result.Status)
}

//export goSetOption
func goSetOption(state *C.malm_solver, name, value *C.char) (code C.int) {
	defer guard(state, &code)
	if err := sessionOf(state).solver.Options.Set(C.GoString(name), C.GoString(value)); err != nil {
		return refuse(state, err)
	}
	return 0
}

//export goResetOptions
func goResetOptions(state *C.malm_solver) (code C.int) {
	defer guard(state, &code)
	sessionOf(state).solver.Options = solver.DefaultOptions()
	return 0
}

//export goRelease
func goRelease(state *C.malm_solver) {
	defer ignorePanic()
	cgo.Handle(state.session).Delete()
}

//export goOptionAt
func goOptionAt(index C.int) *C.malm_option {
	defer ignorePanic()
	options := optionTable()
	if index < 0 || int(index) >= len(options) {
		return nil
	}
	return &options[index]
}

//export goVersion
func goVersion() *C.char {
	defer ignorePanic()
	return version()
}

// These two are in C memory and live as long as the process.
var (
	version = sync.OnceValue(func() *C.char {
		C.state_version = C.CString(solver.Version)
		return C.state_version
	})
	optionTable = sync.OnceValue(func() []C.malm_option {
		list := solver.OptionList()
		C.state_options = (*C.malm_option)(C.CBytes(make([]byte, len(list)*C.sizeof_malm_option)))
		table := unsafe.Slice(C.state_options, len(list))
		for k, info := range list {
			table[k] = C.malm_option{
				name: C.CString(info.Name), kind: C.CString(info.Kind), default_value: C.CString(info.Default),
				_range: C.CString(info.Range), help: C.CString(info.Help),
			}
		}
		return table
	})
)

// guard turns a panic into MALM_INTERNAL_ERROR. It must be deferred directly.
func guard[Code C.int | C.int64_t](state *C.malm_solver, code *Code) {
	if cause := recover(); cause != nil {
		*code = Code(refuse(state, fmt.Errorf("internal error: %v", cause)))
	}
}

// ignorePanic is guard for the exports that have no way to report.
func ignorePanic() { _ = recover() }

// refuse stores the error's text and returns its code.
func refuse(state *C.malm_solver, err error) C.int {
	setMessage(state, err.Error())
	switch {
	case errors.Is(err, solver.ErrUnknownOption):
		return C.MALM_UNKNOWN_OPTION
	case errors.Is(err, solver.ErrTooLarge):
		return C.MALM_TOO_LARGE
	case errors.Is(err, solver.ErrWrongDerivative):
		return C.MALM_WRONG_DERIVATIVE
	case errors.Is(err, solver.ErrInvalid):
		return C.MALM_INVALID_INPUT
	}
	return C.MALM_INTERNAL_ERROR
}

func setMessage(state *C.malm_solver, text string) {
	C.state_set_message(addressOf(state), (*C.char)(unsafe.Pointer(unsafe.StringData(text))), C.size_t(len(text)))
}
