"""Draw a plan as a picture, an interactive web page or an animation."""
