"""Which goal each robot gets next."""
