"""What the methods run on.

Modules:
    run: The time or work budget of a run, and the record of its stages.
    batch: Parallel jobs, on local worker processes or on the caller's executor.
    cluster: A Dask cluster as that executor.
    precompile: Loads or compiles the numba kernels before the first run.
"""
