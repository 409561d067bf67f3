"""One module per command, with ``main``, and with its help as docstring."""
