"""A first plan at once: `sensors` covers the floor, and `relays` joins the network."""
