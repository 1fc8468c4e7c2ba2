"""Where a robot has had contact and where it has not, so that it can find its way back."""

from __future__ import annotations

import contextlib
import json
import math
from dataclasses import dataclass
from pathlib import Path

from netsynth_ros.deployment.protocol import ClaimRequest, Point
from netsynth_ros.files.atomic_write import OutputError, write_atomically
from netsynth_ros.robot.interface import Clock, Pose


@dataclass(frozen=True)
class TrailParameters:
    """Tuning values of the trail.

    Attributes:
        spacing: Least metres between two remembered places.
        most_gaps: How many places without contact are kept for the next call.
        lifetime: Seconds for which a saved trail is trusted. An older one may be of another site.
        track_spacing: Least metres between two points of the track.
        longest_track: How many of its latest points are kept for the next call.
    """

    spacing: float = 2.0
    most_gaps: int = 20
    lifetime: float = 3600.0
    track_spacing: float = 0.2
    longest_track: int = 500


_TRAIL = TrailParameters()


class ContactTrail:
    """The trail has no loops: a robot that comes back to a place forgets those after it.

    It is saved if there is a path, so that a robot that restarts out of contact still comes back.
    A file that cannot be read or written costs only that, and is passed over.

    Attributes:
        depot: Where the synthesis node last said that robots reload.
        gaps: Where calls have gone unanswered since the last answer.
        track: The way that the robot has driven since then.
    """

    def __init__(self, path: Path | None, clock: Clock) -> None:
        self.depot: Pose | None = None
        self.gaps: list[Point] = []
        self.track: list[Point] = []
        self._places: list[Pose] = []  # with contact, oldest first
        self._path, self._clock, self._saved_at = path, clock, 0.0
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            saved = json.loads(path.read_text(encoding="utf-8")) if path else {}
            if abs(clock.seconds() - saved["time"]) < _TRAIL.lifetime:
                self._places = [_pose(*values) for values in saved["places"]]
                self.depot = saved["depot"] and _pose(*saved["depot"])

    def note_contact(self, pose: Pose | None, depot: Pose | None) -> None:
        """Take in that an answer has come with the robot at this pose."""
        before = self.depot, len(self._places)
        self.depot = depot or self.depot
        if pose:
            near = (n for n, old in enumerate(self._places) if old.distance(pose) < _TRAIL.spacing)
            self._places[next(near, len(self._places)) + 1 :] = []
            if not self._places or self._places[-1].distance(pose) >= _TRAIL.spacing:
                self._places.append(pose)
        is_stale = abs(self._clock.seconds() - self._saved_at) > _TRAIL.lifetime / 10
        if is_stale or before != (self.depot, len(self._places)):
            self._save()

    def note_gap(self, pose: Pose | None) -> None:
        """Take in that a call from this pose has gone unanswered."""
        if pose and all(pose.distance(Pose(*xy, 0.0, "")) >= _TRAIL.spacing for xy in self.gaps):
            self.gaps = [*self.gaps, (pose.x, pose.y)][-_TRAIL.most_gaps :]

    def note_position(self, position: Point | None) -> None:
        """Take in where the robot is, in the fleet's frame."""
        if position and all(
            math.dist(position, xy) >= _TRAIL.track_spacing for xy in self.track[-1:]
        ):
            x, y = position
            self.track = [*self.track, (round(x, 2), round(y, 2))][-_TRAIL.longest_track :]

    def forget_sent(self, request: ClaimRequest) -> None:
        """Forget the gaps and the track that the synthesis node has now been told of."""
        self.gaps.clear()
        self.track = [xy for xy in self.track if xy not in request.track[:-1]]

    def forget_places(self) -> None:
        """Forget all but the depot, because the map has moved."""
        self._places, self.gaps, self.track = [], [], []

    def way_back(self) -> list[Pose]:
        """List the places at which to look for contact, from the latest back to the depot.

        Each is twice as far back along the trail as the one before. A robot at the edge of the
        network needs only the first, and one behind a dead relay should not stop at every step.
        """
        count = len(self._places)
        steps_back = [2**power for power in range(count.bit_length())]
        end = self.depot or next(iter(self._places), None)
        return list(dict.fromkeys([*(self._places[-n] for n in steps_back), *filter(None, [end])]))

    def _save(self) -> None:
        self._saved_at = self._clock.seconds()
        values = {"time": self._saved_at, "depot": self.depot, "places": self._places}
        with contextlib.suppress(OutputError):
            if self._path:
                write_atomically({self._path: json.dumps(values).encode()}, private=True)


def _pose(x: float, y: float, yaw: float, frame: str) -> Pose:
    return Pose(float(x), float(y), float(yaw), str(frame))
