"""Tables, plots and HTML reports of computed results."""
