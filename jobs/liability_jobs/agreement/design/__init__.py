"""Terms that every party gains from, and what to make of them."""
