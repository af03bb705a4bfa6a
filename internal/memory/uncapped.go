//go:build !linux

package memory

// unknownLimit is a fixed ceiling where the system does not answer. The option max_memory replaces it.
const unknownLimit = 16 << 30

func capped() bool { return false }

// LimitThreads does nothing where the process's limits are not known.
func LimitThreads() {}
