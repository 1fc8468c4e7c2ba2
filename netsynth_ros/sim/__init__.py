"""Generated sites, and the simulated world in which the demo and the benchmarks run."""
