"""The radio network of a plan, on one storey or on many.

relays      Adds the relays that join the network, and keep it within the limit on hops.
candidates  The points at which relays may go.
hop_range   Where a node can be at all, within the limit on hops.
thinning    Removes the relays that are spare, and the nodes that a budget or a stock forbids.
"""
