"""What a worker process does, and how a user's code gets there."""
