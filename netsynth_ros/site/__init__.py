"""A map under a spec, and what nodes do on it: coverage, links, passage and placement error."""
