"""Networks, the parts that a shock reaches, and their paths."""
