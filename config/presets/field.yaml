# For a real building: a noisy map, people to sense, nodes that are objects, and robots that miss.
# These are the defaults, so the preset matters only for a stored plan that has other values.
# Whatever else is given, as a flag or in a parameter file, overrides them.

/**:
  ros__parameters:
    speck_area: 0.1     # m²; islands of unknown cells up to this size are free
    target_radius: 0.2  # a person's middle is this far from any wall
    node_radius: 0.1    # robots cannot drive over a node
    tolerance: 0.25     # Nav2's default goal tolerance
