# The robots and their trips. It is sent when one of them changes.

std_msgs/Header header               # The map's frame and the node's clock.
string mission                       # Names the mission.
float64 seconds_left                 # The estimate until the last drop; -1 if no trips are planned.
bool has_depot                       # Whether depot is set.
geometry_msgs/Point depot            # Where robots reload.
RobotTrip[] robots                   # Each robot that has asked for a goal, by name.
geometry_msgs/Point[] contact_gaps   # Where robots had no contact, in the plan's radio range.

# Values are JSON; ignore the keys that you do not know. gap_storeys: in a building, each gap's.
# unscheduled: how many goals are on no trip, and so are not in seconds_left.
diagnostic_msgs/KeyValue[] extra
