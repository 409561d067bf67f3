"""One reader for each format of table. `files.read_table` chooses among them."""
