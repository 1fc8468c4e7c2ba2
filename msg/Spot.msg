# A disc, in metres in the map's frame.

float64 x       # Its centre.
float64 y       # As x.
float64 radius  # Its radius.
