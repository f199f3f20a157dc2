"""The state folder: who may use it, and the name under which its service is known."""

import fcntl
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from engine.errors import IndexcastError

_LOCK_WAIT_S = 3.0


@contextmanager
def occupied(state: Path, role: str) -> Iterator[str]:
    """Admits one process in each role, and yields the folder's node name."""
    try:
        state.mkdir(parents=True, exist_ok=True)
        lock = (state / f"{role}.lock").open("a")
    except OSError as error:
        cause = f"the state cannot be kept in {state} ({error.strerror})"
        raise IndexcastError(f"{cause}: name another folder with --state") from None
    with lock:
        deadline = time.monotonic() + _LOCK_WAIT_S  # its last holder may still be going down
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise IndexcastError(
                        f"another {role} is using {state}: each needs its own --state"
                    ) from None
                time.sleep(0.05)
        yield _node(state / "node")


def _node(path: Path) -> str:
    """It names the MQTT session and the leases, so it must outlast the process."""
    with path.open("a+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        name = file.read().strip()
        if not name:
            file.write(name := secrets.token_hex(6))
    return name
