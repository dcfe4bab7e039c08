import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from isjax._xla import set_flags, with_our_flags
from isjax.likelihood.settings import sums_are_right

EXTRA = "--xla_backend_extra_options="
LOOPS = "xla_cpu_small_while_loop_byte_threshold="
PASSES = "xla_cpu_disable_loop_unrolling=1,xla_cpu_disable_slp_vectorizer=1"
OURS = f"{EXTRA}{LOOPS}4194304,{PASSES}"
SUMS = "--xla_cpu_experimental_ynn_fusion_type=-reduce"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", OURS),
        ("--other=1", f"--other=1 {OURS}"),
        (f"{EXTRA}a=1", f"{OURS},a=1"),
        (f"{EXTRA}{LOOPS}5", f"{EXTRA}{PASSES},{LOOPS}5"),
    ],
)
def test_the_user_s_flags_are_kept(before, after):
    assert with_our_flags(before) == f"{after} {SUMS}"
    assert with_our_flags(f"{after} {SUMS},x") == f"{after} {SUMS},x"


@pytest.mark.parametrize("before", [None, "--other=1"])
@pytest.mark.parametrize(
    ("jaxlib", "keep", "is_added"),
    [("0.10.2", "", True), ("0.10.2", "1", False), ("0.12.1", "", False)],
)
def test_only_an_old_jaxlib_reads_the_flags_and_none_stays(
    monkeypatch, jaxlib, keep, is_added, before
):
    read = []
    client = SimpleNamespace(
        make_cpu_client=lambda: read.append(os.environ.get("XLA_FLAGS")),
        CompileOptions=lambda: read.append(os.environ.get("XLA_FLAGS")),
    )
    variables = {"ISJAX_KEEP_XLA_FLAGS": keep} | ({"XLA_FLAGS": before} if before else {})
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr("isjax._xla.version", lambda _: jaxlib)
    monkeypatch.setitem(sys.modules, "jaxlib.xla_client", client)
    set_flags()
    client.make_cpu_client()
    assert read == [with_our_flags(before or "")] * is_added + [before]
    assert os.environ.get("XLA_FLAGS") == before


PROGRAM = """
import importlib, os, pkgutil, subprocess, sys
import {}

for module in pkgutil.walk_packages(isjax.__path__, "isjax."):
    if module.name != "isjax.__main__":
        importlib.import_module(module.name)
assert "XLA_FLAGS" not in os.environ
os.environ["XLA_FLAGS"] = own = "--xla_force_host_platform_device_count=3"
assert jax.device_count() == 3
assert isjax.likelihood.settings.sums_are_right()
child = [sys.executable, "-c", "import os; print(os.environ['XLA_FLAGS'])"]
assert subprocess.check_output(child, text=True).strip() == own
"""


@pytest.mark.parametrize(
    "order", ["isjax, jax", pytest.param("jax, isjax", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_no_import_starts_the_backend_or_reaches_another_program(order):
    variables = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    subprocess.run([sys.executable, "-c", PROGRAM.format(order)], env=variables, check=True)


def test_large_sums_are_right():
    assert sums_are_right()
