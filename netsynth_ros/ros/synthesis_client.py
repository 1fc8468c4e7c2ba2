"""A robot's calls to the synthesis node, over its services."""

from __future__ import annotations

from typing import Any

from netsynth_ros import srv
from netsynth_ros.deployment.protocol import ClaimRequest, PlacementReport
from netsynth_ros.ros import names, service_conversions
from netsynth_ros.ros.calls import Call
from netsynth_ros.ros.runtime import SteppedNode


class RosSynthesisClient:
    """The `SynthesisClient` of a robot that runs ROS."""

    def __init__(self, node: SteppedNode, fleet_namespace: str) -> None:
        """`fleet_namespace` is the synthesis node's; if it is empty, that of `node` is used."""
        prefix = names.in_fleet(fleet_namespace, "netsynth")
        self._claims: Any = node.create_client(srv.ClaimGoal, f"{prefix}/claim_goal")
        self._reports: Any = node.create_client(srv.ReportPlacement, f"{prefix}/report_placement")

    def missing(self) -> str:
        client = self._reports if self._claims.service_is_ready() else self._claims
        return str(client.srv_name)

    def claim(self, request: ClaimRequest) -> Call | None:
        if not self._claims.service_is_ready():
            return None
        message = service_conversions.claim_request_message(request)
        return Call(self._claims, message, service_conversions.claim_reply_of)

    def report(self, report: PlacementReport) -> Call | None:
        if not self._reports.service_is_ready():
            return None
        message = service_conversions.placement_message(report)
        return Call(self._reports, message, service_conversions.reply_of)
