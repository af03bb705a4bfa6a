// Capi is libmalm, the C library of include/malm.h. Build it with -buildmode=c-shared.
//
// The public functions are in malm.c. They take the solver's lock, check pointers and struct sizes, and call the
// functions of exports.go, which exports.map hides from programs.
//
// Nothing includes cache_key.h. It is a link to the header, because Go's build cache watches only this folder.
package main

// #cgo CFLAGS: -I${SRCDIR}/../include -Wall
import "C"

func main() {}
