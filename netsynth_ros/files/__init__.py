"""Map files, plan files, exports and pictures."""
