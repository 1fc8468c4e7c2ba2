# The nodes that lie on the floor, deployed or lost. It is sent only when it changes.

std_msgs/Header header  # The map's frame and the node's clock.
float64 node_radius     # The spec's, in metres; 0 if robots can drive over a node.
float64 clearance       # The spec's: the radius of a robot, in metres.
float32[] x             # One position for each node, in metres.
float32[] y             # As x.

# Values are JSON; ignore the keys that you do not know. storeys: in a building, each node's.
diagnostic_msgs/KeyValue[] extra
