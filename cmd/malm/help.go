package main

import (
	"io"
	"strings"

	"malm/solver"
)

const usage = `MALM %s solves the nonlinear model in an .nl file.

Usage:
  malm model.nl [name=value ...]          print a log, then the result
  malm model[.nl] -AMPL [name=value ...]  write model.sol, for AMPL, Pyomo or JuMP

Flags:
  -s             also write model.sol without -AMPL
  -v, --version  print the version
  -h, --help     print this

Names come from model.row and model.col, and external functions from the libraries in AMPLFUNC.
Ctrl-C ends the solve, and leaves the best point in model.sol.

The exit status is 0 if the model is solved, 1 if not, 2 if the input is refused, and 130 after
Ctrl-C. With -AMPL it is 0 whenever model.sol is written.

Options come from the option file, then the variable malm_options, then the command line; the
last one wins. IPOPT's are accepted too: max_iter, max_cpu_time and max_wall_time set MALM's own,
and those that only tune IPOPT are ignored.

`

const helpWidth = 96

func printHelp(out io.Writer) {
	say(out, usage, solver.Version)
	for _, o := range solver.OptionList() {
		printOption(out, o.Name, o.Range+"; default "+o.Default, o.Help)
	}
	for _, o := range ownOptions {
		printOption(out, o.name, o.values, o.help)
	}
}

func printOption(out io.Writer, name, values, help string) {
	const indent = "     "
	say(out, "  %s  (%s)\n", name, values)
	line := indent
	for _, word := range strings.Fields(help) {
		if len(line)+len(word) >= helpWidth {
			say(out, "%s\n", line)
			line = indent
		}
		line += " " + word
	}
	say(out, "%s\n", line)
}
