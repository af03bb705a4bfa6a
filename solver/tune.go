package solver

import (
	"fmt"
	"malm/solver/internal/model"
	"os"
	"strconv"
	"strings"
)

var tune = struct{ cautiousRadius, ceilingShare, clipSlack, crawlGain, crawlSteps, curvedEdge, dampingCarry, escapeMu, escapeTheta, estimateDelta, extendFrom, extendMost, extendOn, extendSecant, extendShare, extendSmall, extendTheta, farCut, feasiblePush, feasibleTo, fitNoise, fitRate, fitRise, fitRounds, fitTiny, floorWhen, forget, holdShare, idleChange, lagWhen, largestTwice, lazyY, leastCut, memory, meritFrom, noiseLead, pessimism, radiusBand, reinAfter, reinFloor, restoreGain, restoreRadius, restoreShare, resumeMu, resumePush, resumeShare, settleDecrease, settleDeep, settleMost, settleRate, settleShift, settleStep, settleValues, shiftFall, shiftFirst, shiftRise, skipZero, slowFit, stalls, stepCap, strainSteps, stuckStep, thetaGain, thetaMax, tightTheta, warmPower, warmShare, yGrowth float64 }{
	cautiousRadius: 0.1,
	ceilingShare:   0.001,
	clipSlack:      1,
	crawlGain:      1e-3,
	crawlSteps:     200,
	curvedEdge:     0.5,
	dampingCarry:   0.1,
	escapeMu:       0.01,
	escapeTheta:    0.1,
	estimateDelta:  1e-8,
	extendFrom:     0.58,
	extendMost:     64,
	extendOn:       1.3,
	extendSecant:   0,
	extendShare:    0.9,
	extendSmall:    1,
	extendTheta:    4,
	farCut:         0.25,
	feasiblePush:   0.1,
	feasibleTo:     0.0001,
	fitNoise:       10,
	fitRate:        0.9,
	fitRise:        100,
	fitRounds:      3,
	fitTiny:        1e-30,
	floorWhen:      0.01,
	forget:         0.5,
	holdShare:      0.1,
	idleChange:     1e-9,
	lagWhen:        0,
	largestTwice:   40,
	lazyY:          1,
	leastCut:       0.1,
	memory:         20,
	meritFrom:      0.1,
	noiseLead:      10,
	pessimism:      30,
	radiusBand:     1.3,
	reinAfter:      15,
	reinFloor:      1,
	restoreGain:    0.25,
	restoreRadius:  1,
	restoreShare:   0.99,
	resumeMu:       1,
	resumePush:     1,
	resumeShare:    0.1,
	settleDecrease: 1e-08,
	settleDeep:     1e-06,
	settleMost:     1e-3,
	settleRate:     0.5,
	settleShift:    0.0001,
	settleStep:     1e-06,
	settleValues:   1,
	shiftFall:      5,
	shiftFirst:     10,
	shiftRise:      4,
	skipZero:       1,
	slowFit:        0.2,
	stalls:         2,
	stepCap:        2,
	strainSteps:    6,
	stuckStep:      0.01,
	thetaGain:      0.9,
	thetaMax:       10,
	tightTheta:     0.01,
	warmPower:      1,
	warmShare:      0.01,
	yGrowth:        10000.0,
}
var tracing = env("TRACE") != ""

func init() {
	f := map[string]*float64{"cautiousRadius": &tune.cautiousRadius,
		"ceilingShare":       &tune.ceilingShare,
		"clipSlack":          &tune.clipSlack,
		"crawlGain":          &tune.crawlGain,
		"crawlSteps":         &tune.crawlSteps,
		"curvedEdge":         &tune.curvedEdge,
		"dampingCarry":       &tune.dampingCarry,
		"escapeMu":           &tune.escapeMu,
		"escapeTheta":        &tune.escapeTheta,
		"estimateDelta":      &tune.estimateDelta,
		"extendFrom":         &tune.extendFrom,
		"extendMost":         &tune.extendMost,
		"extendOn":           &tune.extendOn,
		"extendSecant":       &tune.extendSecant,
		"extendShare":        &tune.extendShare,
		"extendSmall":        &tune.extendSmall,
		"extendTheta":        &tune.extendTheta,
		"farCut":             &tune.farCut,
		"feasiblePush":       &tune.feasiblePush,
		"feasibleTo":         &tune.feasibleTo,
		"fitNoise":           &tune.fitNoise,
		"fitRate":            &tune.fitRate,
		"fitRise":            &tune.fitRise,
		"fitRounds":          &tune.fitRounds,
		"fitTiny":            &tune.fitTiny,
		"floorWhen":          &tune.floorWhen,
		"forget":             &tune.forget,
		"holdShare":          &tune.holdShare,
		"idleChange":         &tune.idleChange,
		"lagWhen":            &tune.lagWhen,
		"largestTwice":       &tune.largestTwice,
		"lazyY":              &tune.lazyY,
		"leastCut":           &tune.leastCut,
		"memory":             &tune.memory,
		"meritFrom":          &tune.meritFrom,
		"noiseLead":          &tune.noiseLead,
		"pessimism":          &tune.pessimism,
		"radiusBand":         &tune.radiusBand,
		"reinAfter":          &tune.reinAfter,
		"reinFloor":          &tune.reinFloor,
		"restoreGain":        &tune.restoreGain,
		"restoreRadius":      &tune.restoreRadius,
		"restoreShare":       &tune.restoreShare,
		"resumeMu":           &tune.resumeMu,
		"resumePush":         &tune.resumePush,
		"resumeShare":        &tune.resumeShare,
		"settleDecrease":     &tune.settleDecrease,
		"settleDeep":         &tune.settleDeep,
		"settleMost":         &tune.settleMost,
		"settleRate":         &tune.settleRate,
		"settleShift":        &tune.settleShift,
		"settleStep":         &tune.settleStep,
		"settleValues":       &tune.settleValues,
		"shiftFall":          &tune.shiftFall,
		"shiftFirst":         &tune.shiftFirst,
		"shiftRise":          &tune.shiftRise,
		"skipZero":           &tune.skipZero,
		"slowFit":            &tune.slowFit,
		"stalls":             &tune.stalls,
		"stepCap":            &tune.stepCap,
		"strainSteps":        &tune.strainSteps,
		"stuckStep":          &tune.stuckStep,
		"thetaGain":          &tune.thetaGain,
		"thetaMax":           &tune.thetaMax,
		"tightTheta":         &tune.tightTheta,
		"warmPower":          &tune.warmPower,
		"warmShare":          &tune.warmShare,
		"yGrowth":            &tune.yGrowth,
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
		"push":               &push,
		"largestEstimate":    &largestEstimate,
		"firstRadius":        &firstRadius,
		"firstDamping":       &firstDamping,
		"SmallObjective":     &model.SmallObjective,
		"LargeObjective":     &model.LargeObjective,
		"SmallRow":           &model.SmallRow,
		"LargeRow":           &model.LargeRow,
		"LargeSize":          &model.LargeSize,
		"SmallSize":          &model.SmallSize,
		"Influence":          &model.Influence,
		"Influence2":         &model.Influence2,
		"OddSlope":           &model.OddSlope,
		"ScaleUpTo":          &model.ScaleUpTo,
	}
	n := map[string]*int{"maxCorrections": &maxCorrections, "patienceNear": &patienceNear, "patienceFar": &patienceFar, "patienceShort": &patienceShort, "maxRescues": &maxRescues, "troubledSteps": &troubledSteps}
	for _, kv := range strings.Split(env("TUNE"), ",") {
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
func env(k string) string {
	if len(os.Args) > 1 && os.Args[1] == "srv.py" {
		b, _ := os.ReadFile(os.Getenv("PWD") + "/cur." + k)
		return string(b)
	}
	return os.Getenv(k)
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
