"""A controller in another process. docs/cosimulation.md states the protocol."""

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rissim.control.directed import Directed
from rissim.control.interface import Context, Observation
from rissim.control.scheduling import DEFAULT
from rissim.cosim import protocol
from rissim.cosim.child import Child
from rissim.errors import ControllerError, InputError
from rissim.model import Decision
from rissim.model.arrays import numbers

_REPLIES = {
    "decision": ("slot", "on", "phases", "beamformers", "notes", "sleep", "time_share"),
    "error": ("message",),
}
_SENT = (
    *("slot", "time_s", "block", "user_ids", "positions_m", "backlog_bits", "ris_state"),
    *("received_bits", "window_bits", "oldest_age_s", "bs_state", "cell", "interference_w"),
    "peak_interference_w",
)


def split_command(text: str) -> list[str]:
    """Split a command as a shell would, but keep the backslashes of Windows paths."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split = True
    words.commenters = ""
    if sys.platform == "win32" or re.search(r"\b[A-Za-z]:\\|[\w.]\\\w", text):
        words.escape = ""
    return list(words)


class ExternalController:
    """A program in any language, over JSON lines; needs controller.options.command.

    It is started without a shell, and has `timeout_s` for each answer, its greeting included.
    If the program leaves the beams to rissim, `scheduler` picks the users, and `trust_estimates`
    takes channel estimates for the truth.
    """

    def __init__(
        self,
        command: str | Sequence[str] = (),
        timeout_s: float = 30.0,
        scheduler: Any = DEFAULT,
        trust_estimates: bool = False,
    ) -> None:
        try:
            self.command = (
                split_command(command) if isinstance(command, str) else [*map(os.fspath, command)]
            )
        except (TypeError, ValueError):
            self.command = []
        if not self.command:
            raise InputError(
                "controller.options.command must list a program and its arguments, "
                'as in ["octave", "--quiet", "policy.m"]'
            )
        if not isinstance(timeout_s, int | float) or not 0 < timeout_s <= 1e6:
            raise InputError(
                f"controller.options.timeout_s must be from 0 to 1e6, not {timeout_s!r}"
            )
        self.timeout_s = timeout_s
        self._child: Child | None = None
        self._rest = Directed(scheduler, trust_estimates)

    def reset(self, context: Context) -> None:
        self.close()
        self._told = False
        self._healthy = False
        self._rest.reset(context)
        self._child = child = Child(self.command, self.timeout_s)
        scenario = context.scenario.model_dump(exclude={"controller"}) if context.scenario else None
        about = {"seed": context.seed, "cell": context.cell, "scenario": scenario}
        child.send(protocol.encode("hello", protocol=protocol.VERSION, **about))
        line = b""
        try:
            while not (line := child.receive()).lstrip(b"\xef\xbb\xbf \t").startswith(b"{"):
                pass  # MATLAB prints a banner as it starts
            version = protocol.decode(line, {"hello": ("protocol",)}).get("protocol")
        except (ControllerError, InputError) as error:
            last = f" (its last line was {protocol.excerpt(line)})" if line else ""
            raise ControllerError(
                f"no greeting from the external controller: {error}{last}"
            ) from None
        if version != protocol.VERSION:
            raise ControllerError(
                f"the external controller speaks protocol {version!r}; rissim, {protocol.VERSION}"
            )
        self._healthy = True

    def decide(self, observation: Observation) -> Decision:
        if self._child is None:
            self.reset(Context())
        assert self._child is not None
        fields = {name: getattr(observation, name) for name in _SENT}
        if changed := observation.changed or not self._told:
            fields["problem"] = observation.problem
        self._told = True
        self._healthy = False
        self._child.send(protocol.encode("observation", changed=changed, **fields))
        reply = protocol.decode(self._child.receive(), _REPLIES)
        decision = self._decision(reply, observation)
        if reply.get("notes", []) != []:  # MATLAB writes an empty value as []
            decision = replace(decision, notes=reply["notes"])
        if "sleep" in reply:
            decision = replace(
                decision, sleep=None if reply["sleep"] in ([], "") else reply["sleep"]
            )
        self._healthy = True
        return decision

    def close(self) -> None:
        if self._child is not None:
            child = self._child
            self._child = None
            child.send(protocol.encode("end"))
            child.close(patient=self._healthy)

    def _decision(self, reply: dict[str, Any], observation: Observation) -> Decision:
        problem = observation.problem
        if reply["type"] == "error":
            raise ControllerError(f"it reports: {str(reply.get('message'))[:500]}")
        if reply.get("slot") != observation.slot:
            raise InputError(
                f"slot must repeat the observation's, not {str(reply.get('slot'))[:40]}"
            )
        on = numbers(
            "on", protocol.flat_numbers("on", reply.get("on", []), problem.ris_count), bool
        )
        phases = None
        if "phases" in reply or "beamformers" in reply:
            phases = protocol.flat_numbers("phases", reply.get("phases", []), problem.element_count)
        if "beamformers" not in reply:
            if "time_share" in reply:
                raise InputError("time_share needs beamformers; without them, rissim chooses both")
            self._rest.direct(on, phases)
            return self._rest.decide(observation)
        self._rest.skip()
        beams = reply["beamformers"]
        shape: tuple[int, ...] = (problem.antenna_count, problem.user_count)
        if isinstance(beams, dict) and beams.get("shape") == [problem.subband_count, *shape]:
            shape = (problem.subband_count, *shape)
        if not isinstance(beams, dict) or beams.get("shape", list(shape)) != list(shape):
            raise InputError(
                f'beamformers must be {{"shape": {list(shape)}, "re": [...], "im": [...]}}'
                + f", or have the shape {[problem.subband_count, *shape]}" * bool(problem.wideband)
            )
        real, imaginary = (
            protocol.flat_numbers(f"beamformers.{part}", beams.get(part, []), math.prod(shape))
            for part in ("re", "im")
        )
        assert phases is not None
        beams = (real + 1j * imaginary).reshape(shape)
        return Decision(on, phases, beams, time_share=reply.get("time_share", 1.0))
