"""Benchmarks. `make bench` runs the speed table; docs/performance.md lists the others."""
