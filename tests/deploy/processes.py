"""What any user of the machine can see of a running service."""

import subprocess

from tests.support.servers import program


def family(pid):
    """The process and all its descendants."""
    children = subprocess.run([program("pgrep", "procps"), "-P", str(pid)], capture_output=True)
    return [pid, *(member for child in children.stdout.split() for member in family(int(child)))]


def command_lines(pid):
    chosen = ["-p", ",".join(map(str, family(pid)))]
    return subprocess.check_output([program("ps", "procps"), "-wwo", "args=", *chosen], text=True)


def listeners(pid):
    """The local addresses of the family's TCP, UDP and Unix sockets that take callers."""
    table = subprocess.check_output([program("ss", "iproute2"), "-Hlnptux"], text=True)
    owners = [f"pid={member}," for member in family(pid)]
    return {line.split()[4] for line in table.splitlines() if any(it in line for it in owners)}
