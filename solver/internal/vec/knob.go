package vec

import (
	"os"
	"strconv"
	"strings"
)

var knobs = func() map[string]float64 {
	m := map[string]float64{}
	text, _ := os.ReadFile("/tmp/w/sqp.knobs")
	for _, f := range strings.Fields(string(text)) {
		k, v, _ := strings.Cut(f, "=")
		m[k], _ = strconv.ParseFloat(v, 64)
	}
	return m
}()

func Knob(name string, usual float64) float64 {
	if v, ok := knobs[name]; ok {
		return v
	}
	return usual
}
