# A radio link. It works in both directions.

string a        # A node's id, or "base".
string b        # The other end.
float64 length  # Metres.
float64 margin  # dB to spare.

# "measured" is true if the field has confirmed the link. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
