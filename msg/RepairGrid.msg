# Private: one storey's map within a RepairMap.

string frame_id      # The map frame.
float64 resolution   # Metres.
float64[3] origin    # x, y and yaw.
uint32 width         # Columns.
uint32 height        # Rows.
uint8[] cells        # As in nav_msgs/OccupancyGrid, compressed with zlib.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
