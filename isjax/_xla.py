"""The one piece of global state that isjax touches: two flags of XLA's CPU compiler."""

import os
from importlib.metadata import version

# XLA compiles a loop as one kernel only if a pass through its body touches fewer bytes than this.
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 2**22
_EXTRA = "--xla_backend_extra_options="
# jaxlib 0.10.2 hands large sums to the library YNNPACK, which gets some of them wrong.
LIBRARY_OPTION = "xla_cpu_experimental_ynn_fusion_type"


def is_old_jaxlib() -> bool:
    """From 0.12 on, it needs neither flag."""
    return tuple(map(int, version("jaxlib").split(".")[:2])) < (0, 12)


def with_our_flags(flags: str) -> str:
    """Return the text of XLA_FLAGS with each flag added, unless it is set there already."""
    if _LOOP_OPTION not in flags:
        setting = f"{_EXTRA}{_LOOP_OPTION}={_LOOP_BYTES}"
        flags = flags.replace(_EXTRA, f"{setting},") if _EXTRA in flags else f"{flags} {setting}"
    if LIBRARY_OPTION not in flags:
        flags += f" --{LIBRARY_OPTION}=-reduce"
    return flags.strip()


def set_flags() -> None:
    """XLA reads them at the first computation, and ignores later changes."""
    if is_old_jaxlib() and not os.environ.get("ISJAX_KEEP_XLA_FLAGS"):
        os.environ["XLA_FLAGS"] = with_our_flags(os.environ.get("XLA_FLAGS", ""))
