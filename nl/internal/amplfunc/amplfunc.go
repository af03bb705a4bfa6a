// Package amplfunc loads and calls external functions that were written for AMPL's solvers. It is the only part
// of package nl that uses cgo. Built without it, it refuses every library.
//
// A library is loaded once and stays for the life of the process. Calls take turns, because such libraries
// seldom expect threads.
package amplfunc

import (
	"fmt"
	"strings"

	"malm/nl/internal/expr"
)

// Set holds the functions of some libraries. Where two have the same name, the first counts.
type Set struct {
	functions map[string]function
	// Complaint is the last error that one of the functions reported.
	Complaint string
}

// signature is what a library says of a function's arguments.
type signature struct {
	// arguments is their number, or −1 − the least number.
	arguments    int
	takesStrings bool
}

// Open loads the libraries whose paths stand on the lines of list, or of the variable AMPLFUNC if list is empty.
func Open(list string) (*Set, error) {
	if list == "" {
		list = environment()
	}
	set := &Set{functions: map[string]function{}}
	for line := range strings.Lines(list) {
		path := strings.Trim(line, " \t\r\n\"'")
		if path == "" {
			continue
		}
		functions, err := load(path)
		if err != nil {
			return nil, fmt.Errorf("the library %q of external functions cannot be loaded: %w", path, err)
		}
		for name, f := range functions {
			if _, taken := set.functions[name]; !taken {
				set.functions[name] = f
			}
		}
	}
	return set, nil
}

// Bind prepares a call. Its result works as tape.External says.
func (s *Set) Bind(name string, arguments []expr.Argument) (func(reals, gradient, hessian []float64) float64, error) {
	f, found := s.functions[name]
	switch count := len(arguments); {
	case !found:
		return nil, fmt.Errorf("the external function %q is in no library; put its library's path in the variable AMPLFUNC", name)
	case f.arguments >= 0 && count != f.arguments:
		return nil, fmt.Errorf("the external function %q takes %d arguments, not %d", name, f.arguments, count)
	case count < -1-f.arguments:
		return nil, fmt.Errorf("the external function %q takes at least %d arguments, not %d", name, -1-f.arguments, count)
	}
	for _, argument := range arguments {
		if argument.Nodes == nil && !f.takesStrings {
			return nil, fmt.Errorf("the external function %q takes no strings, but is given %q", name, argument.Text)
		}
	}
	return f.bind(arguments, func(message string) { s.Complaint = fmt.Sprintf("%q reported %q", name, message) }), nil
}
