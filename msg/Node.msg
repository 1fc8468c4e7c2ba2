# A sensor or relay. Lengths are metres and angles radians, in the map's frame.

string ROLE_SENSOR=sensor
string ROLE_RELAY=relay

string STATE_PLANNED=planned
string STATE_CLAIMED=claimed
string STATE_DEPLOYED=deployed
string STATE_LOST=lost

string id               # Never reused within a mission.
string role             # One of ROLE_*.
string state            # One of STATE_*.
float64 x               # The goal or, once deployed, where the node really is.
float64 y               # As x.
float64 yaw             # The heading of a directional sensor.
string type             # One of the spec's node types; empty when it lists none.
string robot            # Who claimed or placed the node.
string replaces         # The lost node that this one was planned for, if any.
float64 sensing_radius  # 0 for a relay.
float64 comm_radius     # How far its radio reaches in the open.
float64 fov             # Field of view; 2 pi for a sensor that sees all round.
int32 hops -1           # Links between it and the base; -1 with no base or no path.
bool critical           # Its loss would split the network.

# Values are JSON; ignore the keys that you do not know. storey: in a building, the name of the
# storey whose map frame the pose is in.
diagnostic_msgs/KeyValue[] extra
