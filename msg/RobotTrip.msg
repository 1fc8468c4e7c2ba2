# One robot, and the trip that it is on.

string robot                  # Its name.
string activity               # working, reloading, waiting for nodes, or stopped.
bool in_contact               # Whether it has called as recently as it should.
float64 seconds_since_heard   # When this message was sent.
int32 aboard                  # The nodes that it has; -1 if it states no capacity.
int32 capacity                # The nodes that it has when full; -1 likewise.
string[] goals                # The ids of the goals that are claimed for it, in order.
string[] next_trip            # The ids of the goals planned for after its next reload.
string load                   # What to load at that reload, in words.

# Values are JSON; ignore the keys that you do not know. storey: in a building, the robot's.
# position: the [x, y] that it last stated.
diagnostic_msgs/KeyValue[] extra
