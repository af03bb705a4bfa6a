package memory

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages asks for those that lie wholly within the bytes.
func preferHugePages(bytes []byte) {
	bytes = bytes[-uintptr(unsafe.Pointer(&bytes[0]))%hugePage:]
	_ = unix.Madvise(bytes[:len(bytes)/hugePage*hugePage], unix.MADV_HUGEPAGE) // only a hint
}
