# Private: from the synthesis node to the repair node.

string plan  # The plan file's text.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
