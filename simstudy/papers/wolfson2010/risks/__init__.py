"""The counts, the likelihood and the estimates behind `mele` and `sensitivity`."""
