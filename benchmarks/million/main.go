// Command million solves an optimal control problem with a million unknowns through the Go API,
// and prints its time and peak memory as JSON.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"strings"
	"time"

	"malm/solver"
)

const fewestUnknowns, mostUnknowns = 2 * perNode, 100_000_000

type report struct {
	N      int    `json:"n"`
	M      int    `json:"m"`
	Status string `json:"status"`
	Steps  int    `json:"steps"`
	// Seconds includes the problem's own functions.
	Seconds float64 `json:"seconds"`
	// Memory is the whole process's peak in bytes, or 0 where the system does not tell it.
	Memory int64 `json:"memory"`
	// Cost and Violation are recomputed from the answer.
	Cost      float64 `json:"cost"`
	Violation float64 `json:"violation"`
}

func main() {
	log.SetFlags(0)
	unknowns := flag.Int("n", 1_000_000, "the number of unknowns")
	verbose := flag.Bool("v", false, "print each step")
	flag.Parse()
	if *unknowns < fewestUnknowns || *unknowns > mostUnknowns {
		log.Fatalf("-n must be from %d to %d, not %d", fewestUnknowns, mostUnknowns, *unknowns)
	}
	s := solver.New()
	if *verbose {
		s.Progress = func(step solver.Step, _ []float64) bool {
			log.Printf("%+.3v", step)
			return true
		}
	}
	figures, err := measure(s, *unknowns)
	if err != nil {
		log.Fatal(err)
	}
	if err := json.NewEncoder(os.Stdout).Encode(figures); err != nil {
		log.Fatal(err)
	}
}

func measure(s *solver.Solver, unknowns int) (report, error) {
	o := newOscillator(unknowns)
	problem := o.problem()
	begin := time.Now()
	result, err := s.Solve(context.Background(), problem, solver.Start{X: make([]float64, problem.N)})
	if err != nil {
		return report{}, err
	}
	figures := report{N: problem.N, M: problem.M, Status: result.Status.String(), Steps: result.Steps,
		Seconds: time.Since(begin).Seconds(), Memory: peakMemory()}

	rows := make([]float64, problem.M)
	if err := o.constraints(rows, result.X); err != nil {
		return report{}, err
	}
	for _, row := range rows {
		figures.Violation = max(figures.Violation, math.Abs(row))
	}
	sum, err := o.objective(result.X)
	figures.Cost = o.h * sum
	return figures, err
}

func peakMemory() int64 {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0
	}
	return 1024 * kibibytes
}
