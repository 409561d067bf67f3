"""Baker (2018): five criteria for using a surrogate endpoint, based on previous trials."""
