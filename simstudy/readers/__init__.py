"""Read users' files as a Dataset or as replicates.

Every table goes through `files.read_table`. Unambiguous input is read silently, each assumption
gives a warning, and ambiguous input raises an error that names the row and column.
"""
