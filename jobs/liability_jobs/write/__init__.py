"""Step 5: records become Parquet."""
