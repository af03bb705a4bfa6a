package solver

import (
	"fmt"
	"malm/solver/internal/model"
	"os"
	"strconv"
	"strings"
)

var tune = struct{ alwaysLambda, centralZ, compLag, corrKeep, corrMin, crawlGain, crawlSteps, curvedEdge, curvedEnd, curvedShift, dampingCarry, errorShare, errorWeight, escapeMu, escapeTheta, estimateDelta, farCut, fitBend, fitCorrectBelow, fitCorrections, fitNoise, fitRate, fitRise, fitTiny, idleChange, idleFloor, keepRadius, lagKnee, lagPower, largestTwice, leastCut, muDrop, muKnee, noiseLead, omegaFall, plainRestore, radiusBand, raise, restoreGain, restoreRadius, restoreShare, resumeMu, resumePush, resumeShare, second, settleMost, settleRate, sharpenAt, shortStep, slackReset, slowFit, socLeast, socRate, socSize, stalls, stuckStep, thetaGain, thetaMax, trustRise, unmetShare, warmPower, warmShare float64 }{
	alwaysLambda:    0,
	centralZ:        0,
	compLag:         0,
	corrKeep:        0.5,
	corrMin:         0.1,
	crawlGain:       1e-3,
	crawlSteps:      60,
	curvedEdge:      0.5,
	curvedEnd:       1,
	curvedShift:     0,
	dampingCarry:    0.1,
	errorShare:      0.5,
	errorWeight:     1,
	escapeMu:        0.01,
	escapeTheta:     0.1,
	estimateDelta:   1e-8,
	farCut:          0.25,
	fitBend:         0.5,
	fitCorrectBelow: 0.75,
	fitCorrections:  1,
	fitNoise:        10,
	fitRate:         0.9,
	fitRise:         100,
	fitTiny:         1e-30,
	idleChange:      1e-9,
	idleFloor:       0,
	keepRadius:      0,
	lagKnee:         10,
	lagPower:        0.5,
	largestTwice:    40,
	leastCut:        0.1,
	muDrop:          0,
	muKnee:          1,
	noiseLead:       10,
	omegaFall:       0.01,
	plainRestore:    0,
	radiusBand:      1.3,
	raise:           0,
	restoreGain:     0.01,
	restoreRadius:   1,
	restoreShare:    0.99,
	resumeMu:        1,
	resumePush:      1,
	resumeShare:     0.1,
	second:          1,
	settleMost:      1e-3,
	settleRate:      0.5,
	sharpenAt:       1e-5,
	shortStep:       0.1,
	slackReset:      1,
	slowFit:         0.2,
	socLeast:        0.1,
	socRate:         0.9,
	socSize:         1,
	stalls:          2,
	stuckStep:       0.01,
	thetaGain:       0.9,
	thetaMax:        1e4,
	trustRise:       1,
	unmetShare:      0.1,
	warmPower:       1,
	warmShare:       0.01,
}
var tracing = os.Getenv("TRACE") != ""

func init() {
	f := map[string]*float64{"alwaysLambda": &tune.alwaysLambda,
		"centralZ":           &tune.centralZ,
		"compLag":            &tune.compLag,
		"corrKeep":           &tune.corrKeep,
		"corrMin":            &tune.corrMin,
		"crawlGain":          &tune.crawlGain,
		"crawlSteps":         &tune.crawlSteps,
		"curvedEdge":         &tune.curvedEdge,
		"curvedEnd":          &tune.curvedEnd,
		"curvedShift":        &tune.curvedShift,
		"dampingCarry":       &tune.dampingCarry,
		"errorShare":         &tune.errorShare,
		"errorWeight":        &tune.errorWeight,
		"escapeMu":           &tune.escapeMu,
		"escapeTheta":        &tune.escapeTheta,
		"estimateDelta":      &tune.estimateDelta,
		"farCut":             &tune.farCut,
		"fitBend":            &tune.fitBend,
		"fitCorrectBelow":    &tune.fitCorrectBelow,
		"fitCorrections":     &tune.fitCorrections,
		"fitNoise":           &tune.fitNoise,
		"fitRate":            &tune.fitRate,
		"fitRise":            &tune.fitRise,
		"fitTiny":            &tune.fitTiny,
		"idleChange":         &tune.idleChange,
		"idleFloor":          &tune.idleFloor,
		"keepRadius":         &tune.keepRadius,
		"lagKnee":            &tune.lagKnee,
		"lagPower":           &tune.lagPower,
		"largestTwice":       &tune.largestTwice,
		"leastCut":           &tune.leastCut,
		"muDrop":             &tune.muDrop,
		"muKnee":             &tune.muKnee,
		"noiseLead":          &tune.noiseLead,
		"omegaFall":          &tune.omegaFall,
		"plainRestore":       &tune.plainRestore,
		"radiusBand":         &tune.radiusBand,
		"raise":              &tune.raise,
		"restoreGain":        &tune.restoreGain,
		"restoreRadius":      &tune.restoreRadius,
		"restoreShare":       &tune.restoreShare,
		"resumeMu":           &tune.resumeMu,
		"resumePush":         &tune.resumePush,
		"resumeShare":        &tune.resumeShare,
		"second":             &tune.second,
		"settleMost":         &tune.settleMost,
		"settleRate":         &tune.settleRate,
		"sharpenAt":          &tune.sharpenAt,
		"shortStep":          &tune.shortStep,
		"slackReset":         &tune.slackReset,
		"slowFit":            &tune.slowFit,
		"socLeast":           &tune.socLeast,
		"socRate":            &tune.socRate,
		"socSize":            &tune.socSize,
		"stalls":             &tune.stalls,
		"stuckStep":          &tune.stuckStep,
		"thetaGain":          &tune.thetaGain,
		"thetaMax":           &tune.thetaMax,
		"trustRise":          &tune.trustRise,
		"unmetShare":         &tune.unmetShare,
		"warmPower":          &tune.warmPower,
		"warmShare":          &tune.warmShare,
		"firstBarrier":       &firstBarrier,
		"boundaryFraction":   &boundaryFraction,
		"oneSidedDrag":       &oneSidedDrag,
		"centralityRange":    &centralityRange,
		"barrierLag":         &barrierLag,
		"firstShift":         &firstShift,
		"stepAccuracy":       &stepAccuracy,
		"roughAccuracy":      &roughAccuracy,
		"worstAccuracy":      &worstAccuracy,
		"sufficientDecrease": &sufficientDecrease,
		"invisibleChange":    &invisibleChange,
		"firstOmegaTilde":    &firstOmegaTilde,
		"firstFloor":         &firstFloor,
		"softFloor":          &softFloor,
		"multiplierGrowth":   &multiplierGrowth,
		"scaledSlack":        &scaledSlack,
		"divergence":         &divergence,
		"push":               &push,
		"largestEstimate":    &largestEstimate,
		"firstRadius":        &firstRadius,
		"firstDamping":       &firstDamping,
		"SmallObjective":     &model.SmallObjective,
		"LargeObjective":     &model.LargeObjective,
		"SmallRow":           &model.SmallRow,
		"LargeRow":           &model.LargeRow,
		"ScaleUpTo":          &model.ScaleUpTo,
	}
	n := map[string]*int{"maxCorrections": &maxCorrections, "patienceNear": &patienceNear, "patienceFar": &patienceFar, "patienceShort": &patienceShort, "maxRescues": &maxRescues}
	for _, kv := range strings.Split(os.Getenv("TUNE"), ",") {
		if k, v, ok := strings.Cut(kv, "="); ok {
			x, _ := strconv.ParseFloat(v, 64)
			if p := n[k]; p != nil {
				*p = int(x)
			} else {
				*f[k] = x
			}
		}
	}
}
func (r *run) note(a ...any) {
	if tracing {
		fmt.Println(a...)
	}
}
func (r *run) trace(length float64) {
	if tracing {
		fmt.Printf("%4d v=%.10g viol=%.1e opt=%.1e ue=%.1e se=%.1e mu=%.1e ot=%.1e fl=%.0e sh=%.1e a=%.1e |d|=%.1e |y|=%.1e |x|=%.1e nf=%d fac=%d fit=%.3e rad=%.1e cur=%v\n", r.result.Steps, r.now.value(), r.now.violation, r.now.optimality, r.now.userError, r.now.scaledError, r.mu, r.omegaTilde, r.floor, r.shift, length, maxAbs(r.step.v[:r.n]), maxAbs(r.at.y), maxAbs(r.at.X), r.model.Calls.Objective, r.result.Factorizations, r.fitting.value, r.fitting.radius, r.fitting.curved)
	}
}
