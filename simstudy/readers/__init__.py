"""Users' files in, a Dataset or replicates out."""
