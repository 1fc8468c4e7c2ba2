"""Following a live map as it grows, shifts or is replaced."""
