"""Which storey a robot is on. A wrong belief would put nodes on the wrong floor, so it is saved."""

from __future__ import annotations

import contextlib
import json
import time
from pathlib import Path

from netsynth_ros.deployment.protocol import ClaimRequest, Reply
from netsynth_ros.files.atomic_write import OutputError, write_atomically
from netsynth_ros.model.rides import Region, RideGraph, parse_region

# A robot that has been off for more seconds than this may have been carried to another storey.
_LONGEST_PAUSE = 600.0


class StoreyTracker:
    """Follows a robot through its rides. On a single map it stays empty, and saves nothing.

    Attributes:
        region: Where the robot is. An empty storey stands for the base's, until a reply names it.
        depot: The region of the depot.
        rides: The building's lifts and stairs, as the synthesis node last gave them.
        doubt: Why the storey is not known; empty if it is.
    """

    def __init__(self, path: Path | None, storey: str) -> None:
        """Start on the given storey, unless the file says that the robot has ridden to another."""
        self.region, self.depot, self.rides, self.doubt = Region(storey), Region(), RideGraph(), ""
        self._path, self._saved_at, self._has_ridden = path, 0.0, False
        if path and path.exists():
            try:
                self._read(path, storey)
            except (OSError, ValueError, TypeError, KeyError):
                self.doubt = f"{path} is damaged"

    def set_storey(self, storey: str) -> None:
        """Take a person's word for where the robot is."""
        # This counts as a ride, so that a restart with the first parameters does not undo it.
        self.region, self.doubt, self._has_ridden = Region(storey), "", True
        self._try_to_save()

    def take(self, request: ClaimRequest, reply: Reply) -> None:
        """Take in what a reply says of the building, and of where the request was sent from."""
        before = self.region, self.depot, self.rides
        if reply.region.storey:
            self.depot, self.rides = reply.depot_region, reply.rides
            if request.region == self.region:  # or else the robot has ridden meanwhile
                self.region = reply.region
        is_stale = abs(time.time() - self._saved_at) > _LONGEST_PAUSE / 10
        if self.rides.stops and (is_stale or before != (self.region, self.depot, self.rides)):
            self._try_to_save()

    def begin_ride(self, connection: str) -> None:
        """Write down that a ride is under way, or raise OutputError and change nothing."""
        doubt = f"a ride on {connection!r} did not end"
        self._save(doubt)
        self.doubt = doubt

    def end_ride(self, region: Region) -> None:
        """Note the region in which the ride has ended, which is the old one if it failed."""
        self._has_ridden |= region != self.region
        self.region, self.doubt = region, ""
        self._try_to_save()

    def _read(self, path: Path, given: str) -> None:
        saved = json.loads(path.read_text(encoding="utf-8"))
        self.depot, self.rides = parse_region(saved["depot"]), RideGraph.from_json(saved["stops"])
        self.doubt, region = str(saved["doubt"]), parse_region(saved["region"])
        self._has_ridden = bool(saved["has_ridden"])
        if self._has_ridden and region.storey != (given or self.depot.storey):
            self.region = region
            if abs(time.time() - saved["time"]) > _LONGEST_PAUSE:
                self.doubt = self.doubt or f"it was on {region.storey} when it was switched off"

    def _try_to_save(self) -> None:
        with contextlib.suppress(OutputError):  # the file then keeps a doubt, which is safe
            self._save(self.doubt)

    def _save(self, doubt: str) -> None:
        self._saved_at = time.time()
        values = {"region": self.region, "depot": self.depot, "stops": self.rides.stops}
        state = {"time": self._saved_at, "doubt": doubt, "has_ridden": self._has_ridden}
        if self._path:
            write_atomically({self._path: json.dumps(values | state).encode()}, private=True)
