"""How a `Study` shows itself, and the HTML that it shares with the display of results."""
