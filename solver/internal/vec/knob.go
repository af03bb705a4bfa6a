package vec

import (
	"os"
	"strconv"
)

var knobs = map[string]float64{}

func Knob(name string, usual float64) float64 {
	if v, ok := knobs[name]; ok {
		return v
	}
	if v, err := strconv.ParseFloat(os.Getenv("K"+name), 64); err == nil {
		usual = v
	}
	knobs[name] = usual
	return usual
}
