"""Methods that choose where nodes go."""
