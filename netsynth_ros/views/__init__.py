"""Pictures, web pages and films of a plan."""
