"""Installed away from the checkout, the product has all its files, and the demonstration runs."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import httpx
import pytest

from engine.model.layers import shipped_names
from tests.support.servers import eventually, program
from tests.support.service import Listener

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demonstration_runs_from_an_installation(tmp_path, source):
    """The dependencies are lent from this environment, so nothing is downloaded."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        program("git", "git")
        if not (ROOT / ".git").exists():
            pytest.skip("this is no git checkout")
        package = f"git+file://{ROOT}"
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", package], check=True)

    # Without `site`, Python does not see the checkout that is installed here.
    env = os.environ | {"PYTHONPATH": f"{tmp_path}/site:{sysconfig.get_path('purelib')}"}
    env |= {"INDEXCAST_EMBEDDED_REDIS_PORT": "0", "INDEXCAST_EMBEDDED_MQTT_PORT": "0"}
    command = [
        sys.executable,
        "-S",
        tmp_path / "site/bin/indexcast",
        "demo",
        "--http",
        "127.0.0.1:0",
    ]
    out = tmp_path / "out"
    with (
        out.open("w") as file,
        subprocess.Popen(command, cwd="/", env=env, stdout=file, stderr=file) as demo,
    ):
        try:
            port = eventually(
                lambda: re.search(r"redis-cli -p (\d+) psubscribe", out.read_text()), 60
            )[1]
            with Listener(f"redis://127.0.0.1:{port}") as heard:

                def moved():
                    ticks = (
                        t for t in heard.ticks() if t["high"] != t["low"] and t["status"] == "live"
                    )
                    return {tick["series"].partition(".")[0] for tick in ticks}

                eventually(lambda: len(moved()) == len(shipped_names()) == 15, 90)
            assert all(tick["test"] for tick in heard.ticks())
            page = re.search(r"http://127.0.0.1:\d+", out.read_text())[0]
            assert "<title>" in httpx.get(page, timeout=30).text
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
    assert re.search(r"MADEUP\S+ [\d,.]+ [+-]", out.read_text())
    assert '"level": "error"' not in out.read_text()
    assert list((tmp_path / "site/engine/live/__pycache__").glob("kernels.*.nbi"))
