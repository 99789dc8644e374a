"""The node that decides which hypotheses are retained."""

import sys
import time
from typing import Any

import numpy as np

import hybrid_belief_ros.msg as msg
import hybrid_belief_ros.srv as srv

from ..belief.hypotheses import Hypotheses
from ..belief.policy import Policy
from ..belief.prior_file import PriorFile
from ..belief.priors import Part, Prior
from ..core.arrays import row_keys
from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..recordings.params import MANAGER
from ..report.terminal import printable
from .arguments import Arguments
from .conversions import build, read_assignments
from .runtime import LATCHED, STEADY, ConfiguredNode, run

_LIVE = "hypotheses.max", "hypotheses.target", "hypotheses.cap"
_PATIENCE = 3.0  # Seconds after which a call is given up, for the belief node may have died.


class HypothesisManager(ConfiguredNode):
    """Chooses the hypotheses to retain, and sends its choice to the belief node.

    Every decision comes from the latest evidence alone, so either node may restart.

    It acts when the evidence changes, so an operator's own edit stands until then.
    """

    def __init__(self, config: Config | None = None) -> None:
        super().__init__(MANAGER, config, _LIVE)
        self._policy = Policy(self.config)
        self._prior: tuple[tuple[str, list[str]], Prior] | None = None
        self._evidence: Any = None
        self._due = self._edited = False
        self._call: tuple[Any, float] | None = None
        self._client = self.create_client(srv.EditHypotheses, "edit_hypotheses")
        self.create_subscription(msg.Evidence, "evidence", self._receive, LATCHED)
        self.create_subscription(msg.Associations, "associations", self._follow_merges, LATCHED)
        self.create_service(srv.SteerHypotheses, "steer_hypotheses", self._steer)
        self.create_timer(0.2, self._act, clock=STEADY)

    def reconfigure(self, config: Config) -> None:
        self.config = self._policy.config = config
        self._due = self._evidence is not None

    def _receive(self, evidence: Any) -> None:
        old, self._evidence = self._evidence, evidence
        self._due |= old is None or (old.header, old.log_psi) != (evidence.header, evidence.log_psi)
        self._act()

    def _follow_merges(self, message: Any) -> None:
        for each in message.merges:
            self._policy.rename(each.absorbed, each.into)

    def _steer(self, request: Any, response: Any) -> Any:
        try:
            orders = [
                read_assignments(each) for each in (request.pin, request.ban, request.release)
            ]
            if self._evidence is None:
                raise HybridBeliefError("no evidence has come from the belief node yet")
            self._hypotheses().check([*orders[0], *orders[1]], set(self._evidence.objects))
            self._policy.steer(*orders)
        except HybridBeliefError as error:
            response.message = str(error)
        else:
            response.success = self._due = True
        return response

    def _act(self) -> None:
        if self._call is not None:
            future, sent = self._call
            if not future.done() and time.monotonic() - sent < _PATIENCE:
                return
            self._call, self._due = None, self._due or not future.done()
            self._client.remove_pending_request(future)
        if self._due and self._client.service_is_ready():
            self._due = False
            try:
                self._decide()
            except HybridBeliefError as error:
                self.get_logger().error(printable(str(error)), throttle_duration_sec=10.0)

    def _decide(self) -> None:
        hypotheses = self._hypotheses()
        chosen = self._policy.choose(hypotheses)
        objects = hypotheses.scope_names()
        add = [{"objects": objects, "classes": each} for each in hypotheses.class_names(chosen)]
        # Evidence that was sent before our last edit arrived still shows the old set.
        crossed = self._edited
        self._edited = set(row_keys(chosen)) != set(row_keys(hypotheses.retained))
        if self._edited or crossed:
            request = build(srv.EditHypotheses.Request, {"clear": True, "add": add})
            self._call = self._client.call_async(request), time.monotonic()
            self._call[0].add_done_callback(self._answered)

    def _answered(self, future: Any) -> None:
        if (response := future.result()) is not None and not response.success:
            self.get_logger().warning(printable(response.message), throttle_duration_sec=10.0)
        self._act()

    def _hypotheses(self) -> Hypotheses:
        evidence = self._evidence
        key = evidence.prior, list(evidence.classes)
        if self._prior is None or self._prior[0] != key:
            self._prior = key, PriorFile(evidence.prior).for_classes(evidence.classes)
        hypotheses = Hypotheses(self._prior[1], evidence.classes, evidence.holder_exponent or None)
        try:
            shape = -1 if evidence.objects else 1, len(evidence.objects), len(evidence.classes)
            log_psi = np.reshape(evidence.log_psi, shape)
            scope = np.array(evidence.scope, np.intp)
            links = hypotheses.prior.links(lambda: np.reshape(evidence.positions, (-1, 2)))
            whole = Part(np.arange(len(evidence.objects)), links)
            hypotheses.update(evidence.objects, whole, whole.members[scope], lambda _: log_psi)
            hypotheses.retained = np.array(evidence.retained, np.intp).reshape(
                evidence.retained_count, len(scope)
            )
        except (ValueError, IndexError) as error:
            raise HybridBeliefError(f"the evidence message is malformed: {error}") from None
        return hypotheses


def main() -> int:
    return run(Arguments(MANAGER, sys.argv[1:]), HypothesisManager)


if __name__ == "__main__":
    main()
