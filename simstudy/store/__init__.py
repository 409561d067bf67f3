"""The results folder: its manifest, finished chunks and Parquet files."""
