"""Making an agreement: fitting its terms, trying them, and writing the offers."""
