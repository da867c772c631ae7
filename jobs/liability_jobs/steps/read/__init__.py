"""Step 1: input files, in any form, become coded ids and amounts."""
