"""Third, which row is the header, and which column is which of ours."""
