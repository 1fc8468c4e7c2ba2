# Every link between the base and the nodes that are not lost, goals included.

string BASE_ID=base

std_msgs/Header header  # The map's frame and the node's clock.
uint64 revision         # The revision of the plan that the links were computed for.
Link[] links            # Each link once.

# Once there are measurements, "missing" lists the pairs of ids that the model links and the field
# does not, and "measured" every verdict as [a, b, works, margin]. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
