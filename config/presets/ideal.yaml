# The paper's rules: point nodes, exact drops and a disk radio. They suit comparisons between
# methods, and no real site. Whatever else is given overrides these values.

/**:
  ros__parameters:
    target_radius: 0.0
    node_radius: 0.0
    tolerance: 0.0
    radio: disk
    # These count only if the radio is set to path_loss.
    thickness_loss: 0.0
    storey_loss: 15.0
