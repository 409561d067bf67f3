"""Turn a `chart.Chart` into a picture.

`layout` sizes it, and `to_matplotlib` draws it. For the HTML report, `to_svg` writes it directly,
because importing matplotlib and drawing with it takes several times as long as the rest of a
report. `canvas` has the parts of a figure that the papers' own figures use too.
"""
