//go:build !linux

package memory

// systemLimit is a fixed ceiling where the system is not asked. The option max_memory replaces it.
func systemLimit() float64 { return 16 << 30 }

func capped() bool { return false }

// LimitThreads does nothing where the process's limits are not known.
func LimitThreads() {}
