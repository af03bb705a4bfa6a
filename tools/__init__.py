"""Scripts that make releases and the generated parts of the manual."""
