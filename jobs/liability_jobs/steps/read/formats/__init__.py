"""The second stage of reading: each file format is opened as a table of cells."""
