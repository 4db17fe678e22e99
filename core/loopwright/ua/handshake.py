"""The PLC's side of the handshake (docs/handshake.md).

`PlcHandshake` is deploy/plc/LoopwrightHandshake.st in Python. A test holds the two equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from loopwright.scan.handshakes import COUNTS, OWNERS


@dataclass
class PlcHandshake:
    """The PLC's side, for one group of outputs."""

    timeout: float
    applied: list[float]
    """What goes to the valves, or to the set points of the PLC's own controllers."""
    fallback: Literal["hold", "local"] | float = "hold"
    auto_regrant: bool = False

    grant: bool = field(default=False, init=False)
    granted_to: int = field(default=0, init=False)
    plc_heartbeat: int = field(default=0, init=False)
    in_control: bool = field(default=False, init=False)
    tripped: bool = field(default=False, init=False)
    """The heartbeat was lost, and no operator has allowed a new grant yet."""
    commits: int = field(default=0, init=False)
    _last_beat: int = field(default=0, init=False)
    _quiet: float = field(default=0.0, init=False)
    _regrant: bool = field(default=False, init=False)

    def cycle(
        self,
        dt: float,
        heartbeat: int,
        owner: int,
        request: bool,
        active: bool,
        staged: Sequence[float],
        local: Sequence[float],
        regrant: bool = False,
    ) -> Sequence[float]:
        """Run one PLC cycle, and return what the staging tags hold after it."""
        self.plc_heartbeat = self.plc_heartbeat % (COUNTS - 1) + 1
        if self.auto_regrant or (regrant and not self._regrant):
            self.tripped = False
        self._regrant = regrant

        self._quiet += dt
        if self.grant and self._quiet >= self.timeout:
            self.grant, self.tripped = False, True

        sealed = heartbeat % COUNTS > 0 and heartbeat // COUNTS == owner % OWNERS
        entitled = owner == self.granted_to or (owner > self.granted_to and request)
        holder = self.granted_to
        if sealed and entitled and heartbeat != self._last_beat:
            self._last_beat, self._quiet = heartbeat, 0.0
            self._accept(owner, request, active, staged)

        self.in_control &= self.grant
        if not self.in_control and self.fallback != "hold":
            safe = self.fallback
            self.applied = list(local) if isinstance(safe, str) else [safe] * len(staged)
        # The staging tags are left alone only while the granted owner may be filling them.
        theirs = self.grant and owner == holder and (self.in_control or heartbeat == 0)
        return staged if theirs else self.applied

    def _accept(self, owner: int, request: bool, active: bool, staged: Sequence[float]) -> None:
        """Act on a valid beat. One that wins the grant commits nothing: it may be an old one."""
        if self.grant and request and owner == self.granted_to:
            self.in_control = active
            if active:
                self.applied = list(staged)
                self.commits += 1
        self.granted_to, self.grant = owner, request and not self.tripped
