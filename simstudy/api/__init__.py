"""`Results`, `load` and `run`. They lie above `report`, since results can show themselves."""
