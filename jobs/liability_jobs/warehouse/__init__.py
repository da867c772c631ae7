"""Results in DuckDB, PostgreSQL, Delta and Iceberg."""
