module malm

go 1.25.0

require (
	golang.org/x/sys v0.43.0
	gonum.org/v1/gonum v0.17.0
	pgregory.net/rapid v1.3.0
)
