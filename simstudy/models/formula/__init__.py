"""From the text of a formula, and a batch of data sets, to design matrices."""
