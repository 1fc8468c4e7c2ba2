"""What to tell the user of a map and a plan: what is left out or blind, and the likely cause."""
