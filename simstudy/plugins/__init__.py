"""Turn a name, a file or a callable, with its parameters, into something to run."""
