// Malm solves the model in an .nl file, by hand or for AMPL, Pyomo and JuMP. Run malm --help for its use.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"malm/internal/memory"
	"malm/nl"
	"malm/solver"
)

// The exit statuses. With -AMPL every solve that ran gives exitSolved, and the .sol file tells how it ended.
const (
	exitSolved      = 0
	exitUnsolved    = 1
	exitRefused     = 2
	exitInterrupted = 130
)

func main() {
	memory.LimitThreads()
	os.Exit(run(os.Args, os.Stdout, os.Stderr))
}

func run(arguments []string, out, complaints io.Writer) int {
	status, err := obey(arguments, out)
	if err != nil {
		say(complaints, "malm: %s\n", solver.Printable(err.Error()))
		return exitRefused
	}
	return status
}

func obey(arguments []string, out io.Writer) (int, error) {
	c, err := parseCommand(arguments)
	switch {
	case err != nil:
		return 0, err
	case c.help:
		printHelp(out)
		return 0, nil
	case c.version && c.name == "ipopt": // Pyomo accepts that program only if its answer begins with its name
		say(out, "ipopt %s is MALM %[1]s under another name\n", solver.Version)
		return 0, nil
	case c.version:
		say(out, "MALM %s\n", solver.Version)
		return 0, nil
	}
	assignments, err := c.assignments()
	if err != nil {
		return 0, err
	}
	s, err := newSettings(assignments)
	if err != nil {
		return 0, err
	}
	return solve(&c, s, out)
}

func solve(c *command, s *settings, out io.Writer) (int, error) {
	modelPath, solutionPath := c.files()
	model, err := nl.Read(modelPath, s.reading)
	if err != nil {
		return 0, err
	}
	s.applyTo(model)
	log := report{out: out, model: model, level: s.printLevel}
	log.opening(modelPath, append(s.notes, model.Notes...))

	// After the first Ctrl-C a second one ends the program, in case an external function hangs.
	ctx, release := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer release()
	context.AfterFunc(ctx, release)

	engine, began := solver.Solver{Options: s.core, Progress: log.step}, time.Now()
	model.SetThreads(s.core.Threads)
	raw, err := engine.Solve(ctx, model.Problem, model.Start)
	if raw == nil {
		return 0, err
	}
	result, elapsed := model.Restore(raw), time.Since(began)

	// The file comes first, since printing to a closed pipe ends the program.
	var unwritten error
	saved := c.ampl || s.wantSolution || result.Status == solver.Stopped
	if saved {
		unwritten = writeWhole(solutionPath, encode(model, result))
	}
	log.summary(result, raw, elapsed, !c.ampl)
	if saved && unwritten == nil && !c.ampl {
		log.saved(solutionPath)
	}
	switch {
	case c.ampl || result.Status == solver.Converged:
		return exitSolved, unwritten
	case result.Status == solver.Stopped:
		return exitInterrupted, unwritten
	}
	return exitUnsolved, unwritten
}

// say ignores errors, because a log that cannot be written is no reason to lose a solve.
func say(out io.Writer, format string, arguments ...any) {
	_, _ = fmt.Fprintf(out, format, arguments...)
}
