"""One package per paper. Each is a client of the framework, and none imports another."""
