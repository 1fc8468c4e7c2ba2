# Private: from the synthesis node to the repair node.

string plan     # The plan file's text.
string options  # The search options as JSON.
bool open       # Whether repairs are wanted now.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
