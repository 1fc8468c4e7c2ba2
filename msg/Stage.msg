# One step of the planning method.

string name      # What the step does.
float64 seconds  # Wall time.
uint32 nodes     # Nodes in the plan after it.
int32 saved      # Nodes that it saved; negative if it added some.
