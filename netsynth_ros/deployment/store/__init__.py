"""The plan and the mission's record, and the state file that keeps them."""
