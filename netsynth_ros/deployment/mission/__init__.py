"""The mission's state machine, and the tasks that it gives to worker processes."""
