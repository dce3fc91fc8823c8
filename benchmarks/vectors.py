"""Whether the ensembles run vectorised across members: by the machine code, and by the clock."""

import re
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks.nitrogen import MEMBERS, by_kernel
from benchmarks.timing import Row, median_s
from soft_sensors.models.granulation.parameters import REFERENCE
from soft_sensors.nitrogen.kernels import aerate_steps, stand_steps
from soft_sensors.sizes import SectionalModel, Sludge, Traits
from soft_sensors.sizes.cycle import advance_all, feed_all
from twin.config.sludge import SludgeConfig

LEAST_SHARE = 0.9
_X86 = r"^\s*v?(?:add|sub|mul|div|min|max|sqrt|fn?m(?:add|sub)\d+)([ps])d\s.*?%([xyz])mm"
_ARM = r"^\s*f(?:add|sub|mul|div|min|max|sqrt|ml[as]|n?m(?:add|sub))\b(.*)"


def operation_widths(kernel: Any) -> list[int]:
    """How many doubles each arithmetic instruction takes, in a kernel that has been called.

    A cached kernel cannot be inspected, so it is compiled afresh.
    """
    options = {name: kernel.targetoptions[name] for name in ("fastmath", "error_model")}
    fresh = numba.njit(**options)(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    code, doubles = fresh.inspect_asm(fresh.signatures[0]), {"x": 2, "y": 4, "z": 8}
    x86 = [doubles[r] if form == "p" else 1 for form, r in re.findall(_X86, code, re.MULTILINE)]
    return x86 or [1 + (".2d" in rest) for rest in re.findall(_ARM, code, re.MULTILINE)]


def _row(work: str, run: Callable[[int], object], members: int, kernels: list[Any]) -> Row:
    alone_s, shared_s = median_s(lambda: run(1), 21), median_s(lambda: run(members), 21) / members
    widths = [np.array(operation_widths(kernel)) for kernel in kernels]
    share = min(own[own > 1].sum() / own.sum() for own in widths)
    return Row(
        work=f"{work}, {members} members",
        measured=f"{1e6 * shared_s:.0f} µs per member",
        baseline=f"One member alone, the other lanes idle: {1e6 * alone_s:.0f} µs",
        result=f"{alone_s / shared_s:.0f} times faster per member. In each kernel's machine code "
        f"at least {100 * share:.0f} % of the arithmetic is on vectors, of up to "
        f"{max(own.max() for own in widths)} members",
        aims={f"{100 * LEAST_SHARE:.0f} % on vectors": share >= LEAST_SHARE},
    )


def measure() -> list[Row]:
    """Both ensembles at their default sizes."""
    model, members = SectionalModel(), SludgeConfig().members
    sieves_um, random = [200, 1000], np.random.default_rng(0)
    shapes = model.grid.shape(sieves_um, np.ones(members))
    g_l = model.grid.rescale(shapes, sieves_um, random.uniform(1, 4, (members, 3)))
    settling = random.uniform(0.8, 1.2, members)

    def size_cycle(count: int) -> object:
        traits = Traits.published(count)._replace(settling=settling[:count])
        return model.advance(Sludge(g_l[:count], 0 * g_l[:count]), traits, REFERENCE.conditions)

    return [
        _row("N₂ column, stripping and feeding", by_kernel, MEMBERS, [aerate_steps, stand_steps]),
        _row("Sectional model, a cycle", size_cycle, members, [feed_all, advance_all]),
    ]
