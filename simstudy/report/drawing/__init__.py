"""The plots of a study, each from a `Selection`. `simstudy.plots` is their public face."""
