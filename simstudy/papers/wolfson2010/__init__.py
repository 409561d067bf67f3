"""Wolfson and Gilbert (2010): principal surrogates in vaccine trials."""
