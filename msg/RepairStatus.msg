# Private: from the repair node to the synthesis node, twice a second while it can take jobs.

string job  # The id of the RepairJob that it is working on; empty if none.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
