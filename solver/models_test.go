package solver_test

import "malm/solver"

// oscillator steers Van der Pol's oscillator from (0, speed) towards rest in five seconds, by implicit Euler
// steps, with |u| ≤ 0.75 and the position at least floor. Each stage holds the position, the speed and u.
func oscillator(stages int, speed, floor float64) (*solver.Problem, solver.Start) {
	h, n := 5/float64(stages), 3*stages
	p := &solver.Problem{N: n, M: 2 * stages, JacobianPattern: &solver.Pattern{}, HessianPattern: &solver.Pattern{}}
	list := func(pattern *solver.Pattern, row int, columns ...int) {
		for _, column := range columns {
			pattern.Rows, pattern.Columns = append(pattern.Rows, int32(row)), append(pattern.Columns, int32(max(column, 0)))
		}
	}
	for k := range stages {
		j := 3 * k
		p.XLower, p.XUpper = append(p.XLower, floor, -inf, -0.75), append(p.XUpper, inf, inf, 0.75)
		list(p.JacobianPattern, 2*k, j, j+1, j-3)
		list(p.JacobianPattern, 2*k+1, j, j+1, j+2, j-2)
		list(p.HessianPattern, j, j)
		list(p.HessianPattern, j+1, j, j+1)
		list(p.HessianPattern, j+2, j+2)
	}
	p.Objective = func(x vec) (f float64, _ error) {
		for _, value := range x {
			f += h * value * value
		}
		return f, nil
	}
	p.Gradient = func(gradient, x vec) error {
		for j, value := range x {
			gradient[j] = 2 * h * value
		}
		return nil
	}
	p.Constraints = func(c, x vec) error {
		lastQ, lastV := 0.0, speed
		for k := range stages {
			q, v, u := x[3*k], x[3*k+1], x[3*k+2]
			c[2*k], c[2*k+1] = q-lastQ-h*v, v-lastV-h*((1-q*q)*v-q+u)
			lastQ, lastV = q, v
		}
		return nil
	}
	p.Jacobian = func(values, x vec) error {
		for k := range stages {
			q, v, link := x[3*k], x[3*k+1], -float64(min(k, 1))
			copy(values[7*k:], vec{1, -h, link, h * (2*q*v + 1), 1 - h*(1-q*q), -h, link})
		}
		return nil
	}
	p.Hessian = func(values, x vec, sigma float64, weights vec) error {
		for k := range stages {
			own, w := 2*h*sigma, 2*h*weights[2*k+1]
			copy(values[4*k:], vec{own + w*x[3*k+1], w * x[3*k], own, own})
		}
		return nil
	}
	return p, solver.Start{X: make(vec, n)}
}

// membrane presses a square net of springs with a quartic term against a floor.
func membrane(side int) (*solver.Problem, solver.Start) {
	n, load := side*side, 20/float64(side*side)
	entries := &solver.Pattern{}
	for j := range n {
		for _, k := range []int{j, j - 1, j - side} {
			if k >= 0 && (k != j-1 || j%side > 0) {
				entries.Rows, entries.Columns = append(entries.Rows, int32(j)), append(entries.Columns, int32(k))
			}
		}
	}
	p := &solver.Problem{N: n, HessianPattern: entries, XLower: repeat(-0.3, n)}
	p.Objective = func(x vec) (f float64, _ error) {
		for k, i := range entries.Rows {
			if j := entries.Columns[k]; i == j {
				f += x[i] * (2*x[i] + load + load*x[i]*x[i]*x[i])
			} else {
				f -= x[i] * x[j]
			}
		}
		return f, nil
	}
	p.Gradient = func(gradient, x vec) error {
		for k, i := range entries.Rows {
			if j := entries.Columns[k]; i == j {
				gradient[i] = 4*x[i] + load + 4*load*x[i]*x[i]*x[i]
			} else {
				gradient[i], gradient[j] = gradient[i]-x[j], gradient[j]-x[i]
			}
		}
		return nil
	}
	p.Hessian = func(values, x vec, sigma float64, _ vec) error {
		for k, i := range entries.Rows {
			if values[k] = -sigma; i == entries.Columns[k] {
				values[k] = sigma * (4 + 12*load*x[i]*x[i])
			}
		}
		return nil
	}
	return p, solver.Start{X: make(vec, n)}
}
