"""Tables of measures: their rows and columns, their cells, and a writer for each format."""
