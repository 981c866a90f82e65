"""Executors that run several tasks at once: in local jobs, on Dask, or through SLURM."""
