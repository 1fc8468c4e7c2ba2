"""The synthesis node's services, which robots, operators and the repair node call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from netsynth_ros import srv
from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.deployment.protocol import Refusal, ResultCode
from netsynth_ros.deployment.repair.delegate import RepairDelegate
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.model.errors import InputError
from netsynth_ros.ros import conversions, names, repair_conversions, service_conversions
from netsynth_ros.ros.runtime import SteppedNode


class Services:
    """Each handler returns a message for people, or raises and so changes nothing.

    Attributes:
        last_call: The steady time at which a service last answered.
    """

    def __init__(
        self, node: SteppedNode, manager: MissionManager, delegate: RepairDelegate
    ) -> None:
        self._node, self._manager, self._delegate = node, manager, delegate
        self.last_call = 0.0
        self._offer(srv.ClaimGoal, "netsynth/claim_goal", self._claim)
        self._offer(srv.ReportPlacement, "netsynth/report_placement", self._report_placement)
        self._offer(srv.ReportLost, "netsynth/report_lost", self._report_lost)
        self._offer(srv.ProposeChange, names.HEARTBEAT_REPORT_SERVICE, self._report_heartbeats)
        self._offer(srv.ProposeRepair, names.REPAIR_SERVICE, self._propose_repair)
        self._offer(srv.CorrectPose, "netsynth/correct_pose", self._correct_pose)
        self._offer(Trigger, "netsynth/accept_map", self._accept_map)
        self._offer(Trigger, "netsynth/mapping_done", self._mapping_done)
        self._offer(Trigger, "netsynth/replan", self._replan)
        self._offer(Trigger, "netsynth/forget_unreachable", self._forget_unreachable)

    def _offer(self, service_type: Any, name: str, handle: Callable[[Any, Any], str]) -> None:
        """Create a service that turns the handler's errors into result codes."""

        def answer(request: Any, response: Any) -> Any:
            try:
                code, response.message = ResultCode.OK, handle(request, response)
            except Refusal as error:
                code, response.message = error.code, str(error)
            except OutputError as error:
                code, response.message = ResultCode.NOT_SAVED, str(error)
            except InputError as error:
                code, response.message = ResultCode.BAD_REQUEST, str(error)
            response.success = code is ResultCode.OK
            if service_type is not Trigger:
                response.code = int(code)
            self._node.due, self.last_call = True, self._node.steady()
            return response

        self._node.create_service(service_type, name, answer)

    def _claim(self, request: Any, response: Any) -> str:
        reply = self._manager.dispatcher.answer(service_conversions.claim_request_of(request))
        spec, header = self._manager.mission.plan.spec, self._node.header(reply.frame)
        service_conversions.write_claim_reply(response, reply, spec, header)
        if reply.code is not ResultCode.OK:
            raise Refusal(reply.code, reply.message)
        return reply.message

    def _report_placement(self, request: Any, response: Any) -> str:
        report = service_conversions.placement_of(request)
        response.node_id = self._manager.dispatcher.report(report)
        lost = {node.id for node in self._manager.mission.plan.lost}
        if report.outcome.is_drop and response.node_id in lost:
            return "recorded; the node counts as lost"
        return "recorded"

    def _correct_pose(self, request: Any, response: Any) -> str:
        x, y, yaw, frame = conversions.pose_of(request.pose)
        heading = yaw if request.has_heading else None
        self._manager.correct_pose(
            request.node_id, x, y, heading, frame, conversions.storey_in(request.extra)
        )
        return "recorded"

    def _accept_map(self, request: Any, response: Any) -> str:
        self._manager.mission.accept_map()
        return "the nodes are taken to be where the plan says"

    def _mapping_done(self, request: Any, response: Any) -> str:
        self._manager.end_mapping()
        return "no goal is held back any more"

    def _report_lost(self, request: Any, response: Any) -> str:
        self._manager.report_lost(request.node_ids, request.permanent)
        return "recorded"

    def _propose_repair(self, request: Any, response: Any) -> str:
        proposal = repair_conversions.proposal_of(request)
        return self._delegate.propose(self._manager.mission, proposal)

    def _report_heartbeats(self, request: Any, response: Any) -> str:
        self._manager.apply_heartbeats(
            request.mission, request.heard, request.silent, request.speaking
        )
        return "applied"

    def _replan(self, request: Any, response: Any) -> str:
        self._manager.mission.replan()
        return "planning again round what is deployed or claimed"

    def _forget_unreachable(self, request: Any, response: Any) -> str:
        self._manager.forget_unreachable()
        return "goals may go anywhere again"
