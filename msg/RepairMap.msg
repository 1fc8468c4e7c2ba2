# Private: from the synthesis node to the repair node. The map that the mission runs on.

string id            # Changes with the map.
string frame_id      # The map frame.
float64 resolution   # Metres.
float64[3] origin    # x, y and yaw.
uint32 width         # Columns.
uint32 height        # Rows.
uint8[] cells        # As in nav_msgs/OccupancyGrid, compressed with zlib.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
