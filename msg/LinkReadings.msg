# Who hears whom. A gateway may put the tables of many radios in one message.

std_msgs/Header header  # For your records only: readings are timed on arrival, less their age.
Hearing[] tables        # Leave out a radio whose table has not come through.

# Room for later additions. Ignore the keys that you do not know.
diagnostic_msgs/KeyValue[] extra
