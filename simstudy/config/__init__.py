"""YAML and overrides in, a Study out. The only package that imports Hydra."""
