package solver

// Version is the release of MALM. The C library and the Python package read it from here.
const Version = "0.2.0"
