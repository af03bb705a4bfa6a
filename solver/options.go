package solver

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"malm/solver/internal/loss"
	"malm/solver/internal/malm"
)

// Method is the default, SQP, or one of the paper's three methods.
type Method string

const (
	// MALM is the default: the modified augmented Lagrangian method, with Newton steps on the problem itself wherever they work.
	MALM Method = "malm"
	// SQP is stabilised sequential quadratic programming on the same subproblem. If it fails, MALM takes over.
	SQP Method = "sqp"
	// Paper is the modified augmented Lagrangian method as the paper states it: λ is fixed in each subproblem, and ω̃ falls from 0.1.
	Paper Method = "paper"
	// ALM is the classical augmented Lagrangian method. It needs ω = 0.
	ALM Method = "alm"
	// Penalty is the quadratic penalty method. At ω = 0 it lowers ω̃ until the rows hold to Tol.
	Penalty Method = "penalty"
)

// setting returns the method's updates. The paper's are those of ALM when ω = 0.
func (m Method) setting() (setting malm.Setting, known bool) {
	switch m {
	case MALM, SQP:
		return malm.Newton, true
	case Paper, ALM:
		return malm.Paper, true
	default:
		return malm.Penalty, m == Penalty
	}
}

// Options steer a solve. Start from DefaultOptions; OptionList describes each one.
type Options struct {
	Method           Method
	Tol              float64
	MaxIter          int
	MaxTime          float64
	MaxMemory        float64
	Threads          int
	CheckDerivatives bool
	Loss             string
	FScale           float64
}

// OptionInfo describes an option to users of any language.
type OptionInfo struct {
	// Kind is "int", "float", "bool" or "string". Default and Range are text.
	Name, Kind, Default, Range, Help string

	set func(options *Options, text string) bool
}

const maxThreads = 1024

var optionList = []OptionInfo{
	{"method", "string", "malm", "malm, sqp, paper, alm or penalty",
		"malm is the fastest. sqp takes active-set steps. paper is the paper's own algorithm, and the others are its baselines. alm needs omega = 0.",
		func(o *Options, text string) bool { o.Method = Method(strings.ToLower(text)); return true }},
	{"tol", "float", "1e-8", "above 0 and below 1",
		"Bounds the relative dual residual, each row's relative residual, and complementarity.",
		func(o *Options, text string) bool { return parseFloat(&o.Tol, text) }},
	{"maxiter", "int", "3000", "0 or more", "The largest number of Newton steps.",
		func(o *Options, text string) bool { return parseInt(&o.MaxIter, text) }},
	{"max_time", "float", "inf", "0 or more", "The longest time for a solve, in seconds.",
		func(o *Options, text string) bool { return parseFloat(&o.MaxTime, text) }},
	{"max_memory", "float", "0", "0 or more",
		"A problem that needs more bytes is refused. 0 means what the machine and the process's limits allow.",
		func(o *Options, text string) bool { return parseFloat(&o.MaxMemory, text) }},
	{"threads", "int", "0", "0 to 1024",
		"Threads for large factorisations; 0 means one for each core. The result does not depend on it.",
		func(o *Options, text string) bool { return parseInt(&o.Threads, text) }},
	{"check_derivatives", "bool", "false", "true or false",
		"Compares the given derivatives with differences at the start, and refuses the problem if an entry is wrong.",
		func(o *Options, text string) bool { return parseBool(&o.CheckDerivatives, text) }},
	{"loss", "string", "linear", "linear, huber, soft_l1, cauchy or arctan",
		"Any but linear makes the rows with omega > 0 cost less than their square when they are far off, as outliers are.",
		func(o *Options, text string) bool { o.Loss = strings.ToLower(text); return text != "" }},
	{"f_scale", "float", "1", "above 0",
		"The size of a row's excess, divided by the square root of its omega, from which the loss softens it.",
		func(o *Options, text string) bool { return parseFloat(&o.FScale, text) && o.FScale != 0 }},
}

var defaultOptions = func() (options Options) {
	for _, info := range optionList {
		info.set(&options, info.Default)
	}
	return options
}()

// DefaultOptions returns every option at its default.
func DefaultOptions() Options { return defaultOptions }

// OptionList describes every option.
func OptionList() []OptionInfo { return slices.Clone(optionList) }

// Set changes the option with the given name from text. On an error nothing changes.
func (o *Options) Set(name, value string) error {
	index := slices.IndexFunc(optionList, func(info OptionInfo) bool { return info.Name == name })
	if index < 0 {
		return fmt.Errorf("%w %q; the options are %s", ErrUnknownOption, name, optionNames())
	}
	info, changed := optionList[index], *o
	if !info.set(&changed, strings.TrimSpace(value)) || changed.outOfRange() == name {
		return fmt.Errorf("%w: option %s takes a value of type %s, %s, not %q", ErrInvalid, name, info.Kind, info.Range, value)
	}
	*o = changed
	return nil
}

func (o *Options) check() error {
	name := o.outOfRange()
	if name == "" {
		return nil
	}
	for _, info := range optionList {
		if info.Name == name {
			return fmt.Errorf("%w: option %s must be %s; start from DefaultOptions", ErrInvalid, name, info.Range)
		}
	}
	return nil
}

// outOfRange returns the name of an option whose value is not allowed, or "". NaN fails every comparison.
func (o *Options) outOfRange() string {
	switch _, known := o.Method.setting(); {
	case !known:
		return "method"
	case !(o.Tol > 0 && o.Tol < 1):
		return "tol"
	case o.MaxIter < 0:
		return "maxiter"
	case !(o.MaxTime >= 0):
		return "max_time"
	case !(o.MaxMemory >= 0):
		return "max_memory"
	case o.Threads < 0 || o.Threads > maxThreads:
		return "threads"
	case !o.isLinear() && loss.Named[o.Loss] == nil:
		return "loss"
	case !(o.FScale >= 0 && o.FScale <= math.MaxFloat64):
		return "f_scale"
	}
	return ""
}

func optionNames() string {
	names := make([]string, len(optionList))
	for k, info := range optionList {
		names[k] = info.Name
	}
	return strings.Join(names, ", ")
}

func parseFloat(target *float64, text string) bool {
	value, err := strconv.ParseFloat(text, 64)
	*target = value
	return err == nil
}

// parseInt also takes whole numbers written as floats, such as 1e4.
func parseInt(target *int, text string) bool {
	var value float64
	if !parseFloat(&value, text) || value != math.Trunc(value) {
		return false
	}
	*target = int(max(math.MinInt32, min(value, math.MaxInt32)))
	return true
}

func parseBool(target *bool, text string) bool {
	value, err := strconv.ParseBool(text)
	*target = value
	return err == nil
}
