"""The names of topics and services that more than one of our nodes uses."""

LINKS_TOPIC = "netsynth/links"
READINGS_TOPIC = "netsynth/link_readings"
TRIPS_TOPIC = "netsynth/trips"
PLACED_TOPIC = "netsynth/placed_nodes"

# Private to the synthesis, repair and web nodes.
STATE_TOPIC = "netsynth/_state"
HEARTBEAT_REPORT_SERVICE = "netsynth/_propose"
REPAIR_JOB_TOPIC = "netsynth/_repair_job"
REPAIR_MAP_TOPIC = "netsynth/_repair_map"
REPAIR_STATUS_TOPIC = "netsynth/_repair_status"
REPAIR_SERVICE = "netsynth/_propose_repair"


def in_fleet(fleet_namespace: str, name: str) -> str:
    """Put a name into the synthesis node's namespace. If that is empty, it stays relative."""
    return f"{fleet_namespace.rstrip('/')}/{name}" if fleet_namespace else name
