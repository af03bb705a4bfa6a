//go:build !cgo

package amplfunc

import (
	"errors"
	"os"

	"malm/nl/internal/expr"
)

type function struct {
	signature
	bind func([]expr.Argument, func(string)) func(reals, gradient, hessian []float64) float64
}

func environment() string { return os.Getenv("AMPLFUNC") }

func load(string) (map[string]function, error) {
	return nil, errors.New("this program was built without cgo; build it with CGO_ENABLED=1")
}
