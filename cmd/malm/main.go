// Malm is the program that modelling languages call.
package main

import (
	"fmt"

	"malm/solver"
)

func main() { fmt.Println("MALM", solver.Version) }
