"""Public formulas for true values."""
