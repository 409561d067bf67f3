"""The kinds of plot. `curve`, `rows`, `nested` and `zipper` each describe one as a `Chart`."""
