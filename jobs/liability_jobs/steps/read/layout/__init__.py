"""The third stage of reading: which row is the header, and which column is which of ours."""
