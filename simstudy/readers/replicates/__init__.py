"""Read a table of replicates from other software."""
