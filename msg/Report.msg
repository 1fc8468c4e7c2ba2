# What the verifier found. Shares run from 0 to 1, and lost nodes count for nothing.

bool valid               # The verifier has passed these very nodes on the newest map.
Fault[] faults           # The rules that the plan breaks.
uint32 sensors           # Sensors, goals included.
uint32 relays            # Relays, goals included.
float64 cost             # Total cost; the node count when the spec lists no types.
float64 floor_area       # Square metres that must be covered.
float64 covered          # Share of the floor that is k-covered.
float64 redundancy       # Mean number of sensors over a floor cell, divided by k.
float64 good_geometry    # Share of the floor where the sensors can locate a target well.
uint32 parts             # Pieces that the network is in; 1 when it is whole.
float64 blind_area       # Square metres of floor that are not covered.
BlindSpot[] blind_spots  # The largest ones, largest first.
string[] critical_nodes  # Nodes whose loss would split the network.
string method            # What made the latest change to the goals.
float64 seconds          # The wall time that this took.
Stage[] stages           # Its steps.
bool has_lower_bound     # Whether lower_bound and gap are known for this map and spec.
float64 lower_bound      # No valid plan costs less.
float64 gap              # 1 - lower_bound / cost.
string[] notes           # Fallbacks, early stops and doubts about the map.

# The other fields of the library's Report, as JSON: left_out_area, left_out, warnings, holds,
# shut_off_area, to_bring and more. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
