# Private: from the synthesis node to the repair node. The repair that is wanted now.

string id        # Empty if none is wanted.
uint64 revision  # The revision of the plan to repair.
string map_id    # The RepairMap to repair it on.
string cause     # What has changed, for people.
string plan      # The plan file's text.
string options   # The method, time limit, work and seed, as JSON.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
