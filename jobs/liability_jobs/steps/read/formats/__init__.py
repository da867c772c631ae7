"""Second, each file format is opened as a table of cells."""
