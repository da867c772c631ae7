"""The client's side of a job: Dask, the order of the steps, and what workers run."""
