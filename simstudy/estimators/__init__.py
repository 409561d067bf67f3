"""The built-in estimators. ``simstudy list`` shows them with their parameters.

Each is imported on first use, from the private module that bears its name.
"""

from simstudy.core.lazy import lazy_attribute

__getattr__ = lazy_attribute(__name__)
