"""The synthesis node's topics for the repairs that the repair node computes."""

from __future__ import annotations

from typing import Any

from netsynth_ros import msg
from netsynth_ros.deployment.repair.delegate import RepairDelegate
from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Grid
from netsynth_ros.ros import names, repair_conversions
from netsynth_ros.ros.runtime import LATCHED, SteppedNode


class RepairJobs:
    """Sends the open job and the map, and listens for the repair node."""

    def __init__(self, node: SteppedNode, delegate: RepairDelegate) -> None:
        self._delegate = delegate
        self._jobs = node.create_publisher(msg.RepairJob, names.REPAIR_JOB_TOPIC, LATCHED)
        self._maps = node.create_publisher(msg.RepairMap, names.REPAIR_MAP_TOPIC, LATCHED)
        node.create_subscription(msg.RepairStatus, names.REPAIR_STATUS_TOPIC, self._take_status, 5)
        self._sent_job, self._sent_map = "", ""

    @property
    def has_repair_node(self) -> bool:
        """Whether a repair node is following the mission."""
        return bool(self._jobs.get_subscription_count())

    def publish(self, grid: Grid | Building | None) -> None:
        """Send what is new. While a job is open, its map stays on the topic."""
        delegate, job = self._delegate, self._delegate.job
        # The web node reads the map too, and may be there without a repair node.
        if grid and (delegate.is_available or self._maps.get_subscription_count()):
            map_id = delegate.map_id(grid)
            if map_id != self._sent_map and (not job or job.map_id == map_id):
                self._sent_map = map_id
                self._maps.publish(repair_conversions.map_message(map_id, grid))
        if (job_id := job.id if job else "") != self._sent_job:
            self._sent_job = job_id
            self._jobs.publish(repair_conversions.job_message(job))

    def _take_status(self, message: Any) -> None:
        self._delegate.note_status(message.job)
