"""Li, Taylor and Elliott (2010): principal stratification of a binary surrogate and outcome."""
