# A rule of the spec that the plan breaks. Later versions may add codes.

string FLOOR=floor
string LEFT_OUT=left_out
string COVERAGE=coverage
string CONNECTIVITY=connectivity
string PLACEMENT=placement
string SEPARATION=separation
string BUDGET=budget
string STOCK=stock

string code        # One of the constants above, "passage" or "error".
string message     # What falls short, where and why.
string[] node_ids  # The nodes concerned, if any.
