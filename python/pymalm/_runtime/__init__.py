"""What the package takes from its process: libmalm, memory, optional dependencies and warnings."""
