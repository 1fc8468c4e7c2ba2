# Private: from the synthesis node to the repair node. The map or building that the mission runs on.

string id           # Changes with any map.
string building     # The storeys without their maps, and the connections, as JSON.
RepairGrid[] grids  # One for each storey.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
