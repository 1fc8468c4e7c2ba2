# These deployed nodes are alive. A gateway may put many of them in one message.

std_msgs/Header header  # For your records only: silence is timed on arrival.
string[] node_ids       # The ids that report_placement returned. "base" says that the gateway's
                        # own radio works, so that silence is the nodes' fault.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
