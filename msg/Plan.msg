# The whole plan. It is sent on every change, and again once the change has been verified.

uint8 STATUS_WAITING=0   # There is no usable map to verify the plan on.
uint8 STATUS_PLANNING=1  # The search goes on, so unclaimed goals may still be replaced.
uint8 STATUS_CHECKING=2  # The nodes or the map changed; the report's figures are from before.
uint8 STATUS_VALID=3     # The plan meets the spec.
uint8 STATUS_SHORT=4     # It does not; report.faults says why.

std_msgs/Header header           # The map's frame and the node's clock.
string mission                   # Names the mission. Ids and revisions start afresh in a new one.
uint64 revision                  # Rises with every change to the nodes or the spec.
uint8 status                     # One of STATUS_*.
Node[] nodes                     # Nodes in every state.
Spot[] unreachable               # Where robots failed to go; no goal is put there.
diagnostic_msgs/KeyValue[] spec  # Each spec field as JSON; a mask is true or null.
Report report                    # The verifier's findings.

# Values are JSON; ignore the keys that you do not know. held: the ids of the goals that wait for
# the map to settle. unreachable_storeys: in a building, the storey of each unreachable spot.
diagnostic_msgs/KeyValue[] extra
