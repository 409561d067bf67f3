"""The table of potential outcomes and the linear programs behind `bounds`."""
