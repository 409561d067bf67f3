"""The prior, posterior and sampler behind `loglinear`."""
