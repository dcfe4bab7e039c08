"""The one piece of global state that isjax touches: a flag of XLA's CPU compiler."""

import os
from importlib.metadata import version

# XLA compiles a loop as one kernel only if a pass through its body touches fewer bytes than this.
_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 2**22
_FLAG = "--xla_backend_extra_options="


def with_fused_loops(flags: str) -> str:
    """Return the text of XLA_FLAGS with the threshold added, unless it is set there already."""
    if _OPTION in flags:
        return flags
    setting = f"{_FLAG}{_OPTION}={_LOOP_BYTES}"
    if _FLAG in flags:
        return flags.replace(_FLAG, f"{setting},")
    return f"{flags} {setting}".strip()


def fuse_loops() -> None:
    """Set the flag. XLA reads it at the first computation, and ignores later changes."""
    # From jaxlib 0.12 on, the default threshold is high enough.
    is_needed = tuple(map(int, version("jaxlib").split(".")[:2])) < (0, 12)
    if is_needed and not os.environ.get("ISJAX_KEEP_XLA_FLAGS"):
        os.environ["XLA_FLAGS"] = with_fused_loops(os.environ.get("XLA_FLAGS", ""))
