"""A result as people read it: a report, an export, an explanation or a comparison."""
