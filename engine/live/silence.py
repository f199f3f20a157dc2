"""When silence means that something is wrong: a market that is shut may well be quiet."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from engine.clock import SECOND_NS
from engine.live.checks import Checks
from engine.live.kernels import AWAITED, HEARD, SHUT, SILENT
from engine.live.snapshot import Floats, Integers
from engine.model.plan import Venue

_SILENT_WEIGHT = 0.05


class Silence:
    """`heard_ns` has the last accepted tick of each venue, and after them that of any FX pair."""

    def __init__(self, venues: Sequence[Venue], checks: Checks) -> None:
        self._sessions = [(n, venue.session) for n, venue in enumerate(venues) if venue.session]
        self._stale_ns = int(checks.stale_after_s * SECOND_NS)
        self.member_ns = int(checks.silent_member_s * SECOND_NS)

    def states(self, heard_ns: Integers, time_ns: int, listening_ns: int) -> NDArray[np.uint8]:
        """A feed that died long before an exchange's close is not mended by that close."""
        states, recent_ns = np.full(len(heard_ns), SHUT, np.uint8), time_ns - self._stale_ns
        for n, session in self._sessions:
            since_ns = session.trading_since_ns(time_ns)
            if since_ns is None:
                closed = listening_ns < session.close_ns < time_ns
                if closed and heard_ns.max() < session.close_ns - self.member_ns:
                    states[n] = SILENT
            elif max(since_ns, heard_ns[n]) >= recent_ns:
                states[n] = HEARD
            else:
                states[n] = AWAITED if listening_ns >= recent_ns else SILENT
        return states

    def busy_venues(self, heard_ns: Integers, time_ns: int) -> NDArray[np.bool_]:
        """Those that are heard, and have traded for long enough that every member should have."""
        busy: NDArray[np.bool_] = self.states(heard_ns, time_ns, 0) == HEARD
        for n, session in self._sessions:
            busy[n] &= (session.trading_since_ns(time_ns) or time_ns) <= time_ns - self.member_ns
        return busy


def is_stale(weights: Floats) -> NDArray[np.bool_]:
    """From [venue's state, series]: no open venue is heard, or over 5% is on silent ones."""
    unheard = (weights[SILENT] + weights[AWAITED] > 0) & (weights[HEARD] == 0)
    stale: NDArray[np.bool_] = unheard | (weights[SILENT] > _SILENT_WEIGHT * weights.sum(axis=0))
    return stale
