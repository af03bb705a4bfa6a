package main

import (
	"context"
	"math"
	"testing"

	"malm/solver"
)

func TestDerivativesAgreeWithDifferences(t *testing.T) {
	problem := newOscillator(30).problem()
	x := make([]float64, problem.N)
	for j := range x {
		x[j] = 0.3 + 0.5*math.Sin(float64(j))
	}
	s := solver.New()
	s.Options.CheckDerivatives = true
	if _, err := s.Solve(context.Background(), problem, solver.Start{X: x}); err != nil {
		t.Fatal(err)
	}
}

func TestCostConvergesAtSecondOrder(t *testing.T) {
	var costs []float64
	for _, intervals := range []int{100, 200, 400} {
		figures, err := measure(solver.New(), perNode*(intervals+1))
		if err != nil || figures.Status != "CONVERGED" || figures.Violation > 1e-6 {
			t.Fatalf("%d intervals: %+v, %v", intervals, figures, err)
		}
		costs = append(costs, figures.Cost)
	}
	if ratio := (costs[0] - costs[1]) / (costs[1] - costs[2]); !(ratio > 3 && ratio < 5) {
		t.Errorf("halving the step divides the error by %g, not by about 4: costs %v", ratio, costs)
	}
}
