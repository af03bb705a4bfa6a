//go:build !linux && !darwin && !windows

package memory

func systemLimit() float64 { return unknownLimit }
