"""What a user reads as a whole: the printed summary, a table, a notebook's view, a report."""
