"""Results in DuckDB and PostgreSQL."""
