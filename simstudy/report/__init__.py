"""Tables, plots and HTML, from results that are already computed."""
