"""Read a table as the `Dataset` of a trial or a meta-analysis."""
