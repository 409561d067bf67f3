"""Build a Study from YAML files and overrides. The only package that imports Hydra."""
