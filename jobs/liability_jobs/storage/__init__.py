"""Files on any fsspec file system, and the scratch space that tasks share."""
