"""The plots of results.

`curve`, `rows`, `nested` and `zipper` each describe a plot as a `chart.Chart`, and `layout` sizes
it. `figure` then draws it with matplotlib. For the HTML report, `svg` writes it directly, because
importing matplotlib and drawing with it takes several times as long as the rest of a report.
"""
