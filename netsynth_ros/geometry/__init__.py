"""The rules of a valid plan: sight, the floor, links and the verifier."""
