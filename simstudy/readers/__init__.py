"""Users' files in, a Dataset or replicates out.

Every table goes through `files.read_table`. What has one reading is read, what was assumed is
said in a warning, and what is ambiguous is refused with its row and column.
"""
