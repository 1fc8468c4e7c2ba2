"""Planning for several storeys, and within a limit on hops.

This follows the paper's hierarchy, with storeys for its sub-areas. Each storey is covered by the
one-map methods, and relays then mend what is wrong with the whole network. A single map with
`max_hops` is treated as a building of one storey.

    solve       The order of the steps, and how the storeys share the workers.
    candidates  The points at which relays may go, and the links between them.
    backbone    Adds the relays that join the storeys and shorten paths, and prunes spare ones.
    hop_range   Where a node can be at all, within the limit on hops.
"""
