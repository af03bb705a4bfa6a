"""MALM beside its peers. docs/performance.md has the results and says how to repeat them."""
