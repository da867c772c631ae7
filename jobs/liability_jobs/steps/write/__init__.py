"""Step 7: records become Parquet."""
