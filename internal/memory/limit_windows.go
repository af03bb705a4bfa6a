package memory

import (
	"syscall"
	"unsafe"
)

var globalMemoryStatus = syscall.NewLazyDLL("kernel32.dll").NewProc("GlobalMemoryStatusEx")

// memoryStatus is Windows' MEMORYSTATUSEX.
type memoryStatus struct {
	length, _       uint32
	_, freePhysical uint64
	_, freeCommit   uint64
	_               [3]uint64
}

// systemLimit is the free memory, or less if the process may not commit that much: Windows refuses an
// allocation that it could not back, however little of it is touched.
func systemLimit() float64 {
	status := memoryStatus{length: uint32(unsafe.Sizeof(memoryStatus{}))}
	if ok, _, _ := globalMemoryStatus.Call(uintptr(unsafe.Pointer(&status))); ok == 0 {
		return unknownLimit
	}
	return float64(min(status.freePhysical, status.freeCommit)) + heapBytes("free")
}
