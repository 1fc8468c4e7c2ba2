"""Which deployed nodes and links work, from heartbeats and signal readings."""
