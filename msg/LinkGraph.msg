# Every link between the base and the nodes that are not lost, goals included.

string BASE_ID=base

std_msgs/Header header  # The map's frame and the node's clock.
uint64 revision         # The revision of the plan that the links were computed for.
Link[] links            # Each link once.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
