package driver

import (
	"errors"

	"malm/solver/internal/phase"
)

// stage is a phase with its settings, or a decision between phases. Each has one function.
type stage int

const (
	finish stage = iota
	nextAttempt
	findRoot
	solveEquations
	fitPenalty
	approachRows
	beginSequential
	sequential
	escapeSequential
	mendRows
	handOver
	leaveSequential
	start
	startNear
	iterate
	escape
	restore
	restart
	restartOrGiveUp
	giveUp
	reviewBest
	searchNearby
	leastViolation
	lastAttempt
	certifySolution
	certifyUnbounded
	certifyInfeasible
)

// next lists the stage that follows each reason. Noisy leads to giveUp from any stage, and after any other
// reason the solve finishes.
type next [phase.Reasons]stage

// table is the whole course of a solve.
var table = [...]struct {
	run  func(*driver) (phase.Reason, error)
	next next
}{
	// An attempt begins at x0, with the first of these that applies.
	nextAttempt:    {(*driver).nextAttempt, next{phase.Done: findRoot, phase.Skipped: nextAttempt, phase.Exhausted: searchNearby}},
	findRoot:       {(*driver).findRoot, next{phase.Minimal: certifySolution, phase.Skipped: solveEquations, phase.Stalled: nextAttempt, phase.Exhausted: nextAttempt}},
	solveEquations: {(*driver).solveEquations, next{phase.Minimal: certifySolution, phase.Skipped: fitPenalty, phase.Stalled: approachRows, phase.Blocked: leastViolation, phase.Exhausted: reviewBest}},
	fitPenalty:     {(*driver).fitPenalty, next{phase.Minimal: certifySolution, phase.Skipped: approachRows, phase.Stalled: startNear, phase.Exhausted: reviewBest}},
	approachRows:   {(*driver).approachRows, next{phase.Done: beginSequential, phase.Exhausted: reviewBest}},
	start:          {(*driver).start, next{phase.Done: iterate}},
	startNear:      {(*driver).startNear, next{phase.Done: iterate}},

	// SQP, which hands over to the iteration if it fails.
	beginSequential: {(*driver).beginSequential, next{phase.Done: sequential, phase.Skipped: start}},
	sequential: {(*driver).sequential, next{phase.Minimal: certifySolution, phase.Stationary: escapeSequential, phase.Blocked: mendRows,
		phase.Stalled: leaveSequential, phase.Exhausted: leaveSequential, phase.Diverging: handOver}},
	handOver:         {(*driver).handOver, next{phase.Done: startNear}},
	escapeSequential: {(*driver).escapeSequential, next{phase.Minimal: certifySolution, phase.Done: sequential, phase.Exhausted: leaveSequential}},
	mendRows:         {(*driver).mendRows, next{phase.Done: sequential, phase.Stalled: leaveSequential, phase.Exhausted: leaveSequential}},
	leaveSequential:  {(*driver).leaveSequential, next{phase.Done: start, phase.Skipped: nextAttempt}},

	// The iteration, and what gets it going again.
	iterate: {(*driver).iterate, next{phase.Minimal: certifySolution, phase.Stationary: escape, phase.Diverging: certifyUnbounded,
		phase.Blocked: restore, phase.Stalled: restart, phase.Rounded: restartOrGiveUp,
		phase.Exhausted: reviewBest}},
	escape:          {(*driver).escape, next{phase.Minimal: certifySolution, phase.Done: startNear, phase.Exhausted: reviewBest}},
	restore:         {(*driver).restore, next{phase.Done: iterate, phase.Blocked: leastViolation, phase.Stalled: reviewBest, phase.Exhausted: reviewBest}},
	restart:         {(*driver).restart, next{phase.Done: iterate, phase.Exhausted: reviewBest}},
	restartOrGiveUp: {(*driver).restart, next{phase.Done: iterate, phase.Exhausted: giveUp}},

	// An attempt has failed.
	giveUp:         {(*driver).giveUp, next{phase.Done: reviewBest}},
	reviewBest:     {(*driver).reviewBest, next{phase.Stationary: escape, phase.Skipped: nextAttempt}},
	searchNearby:   {(*driver).searchNearby, next{phase.Done: leastViolation}},
	leastViolation: {(*driver).leastViolation, next{phase.Done: lastAttempt, phase.Minimal: certifyInfeasible, phase.Exhausted: certifyInfeasible}},
	lastAttempt:    {(*driver).lastAttempt, next{phase.Done: iterate}},

	// The only ways to a status that makes a claim.
	certifySolution:   {(*driver).certifySolution, next{phase.Stalled: reviewBest}},
	certifyUnbounded:  {(*driver).certifyUnbounded, next{phase.Stalled: reviewBest}},
	certifyInfeasible: {(*driver).certifyInfeasible, next{}},
}

// follow walks the table. An error ends the solve at once.
func (d *driver) follow() error {
	for now := nextAttempt; now != finish; {
		reason, err := table[now].run(d)
		if errors.Is(err, errOverdue) {
			reason = phase.Exhausted
		} else if err != nil {
			return err
		}
		if now = table[now].next[reason]; reason == phase.Noisy {
			now, d.cause = giveUp, reason
		}
	}
	return nil
}
