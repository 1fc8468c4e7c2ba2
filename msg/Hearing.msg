# One radio's neighbour table: whom it has heard since its last table, and how well.

string receiver   # A deployed node's id, or "base".
string[] senders  # The ids that it heard. A deployed node that is not listed was not heard.
float32[] rssi    # dBm for each sender, or empty if not known. -inf: not heard. NaN is ignored.
bool partial      # The list is cut short, and says nothing of the nodes that it leaves out.
float32 age       # Seconds since the table was made, if it was kept or was long on its way.
