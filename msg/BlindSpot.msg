# A connected piece of floor that is not covered.

float64 x     # A point inside it, in metres in the map's frame.
float64 y     # As x.
float64 area  # Square metres.
string cause  # Why it is not covered.
