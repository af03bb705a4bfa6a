// Package solver minimises
//
//	f(x) + Σᵢ dist(cᵢ(x), [lᵢ, uᵢ])² / (2ωᵢ)  with  xl ≤ x ≤ xu
//
// by Neuenhofen's modified augmented Lagrangian method. It stays accurate when ω is tiny and the rows
// are redundant, inconsistent or more numerous than the unknowns. A row with ωᵢ = 0 is a hard constraint,
// and f = 0 with ω = 1 is least squares.
//
// Describe a [Problem], and pass it to [Solver.Solve]. Derivatives that it leaves out are estimated.
// The default method, [MALM], departs from the paper for speed; [Paper] is the paper's own algorithm.
package solver
