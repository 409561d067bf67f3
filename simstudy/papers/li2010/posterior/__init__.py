"""The priors, posterior and sampler behind `loglinear` and `multinomial`."""
