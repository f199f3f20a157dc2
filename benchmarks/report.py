"""Printing the figures, and refusing any whose answer is wrong."""

import numpy as np
from numpy.typing import ArrayLike


def figure(name: str, value: float, unit: str) -> None:
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    print(f"  {name:<62}{value:>14,.{digits}f} {unit}", flush=True)


def target(
    name: str, value: float, unit: str, *, least: float | None = None, most: float | None = None
) -> None:
    met = (least is None or value >= least) and (most is None or value <= most)
    bound = f"at least {least:g}" if least is not None else f"at most {most:g}"
    figure(name, value, f"{unit:<8} {'met' if met else 'MISSED'}: {bound}")


def agree(who: str, ours: ArrayLike, theirs: ArrayLike, tolerance: float = 1e-9) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, err_msg=f"{who} disagree")
