import os

import pytest

from isjax._xla import set_flags, with_our_flags
from isjax.likelihood.settings import sums_are_right

OURS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold="
SUMS = "--xla_cpu_experimental_ynn_fusion_type=-reduce"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", f"{OURS}4194304"),
        ("--other=1", f"--other=1 {OURS}4194304"),
        ("--xla_backend_extra_options=a=1", f"{OURS}4194304,a=1"),
        (f"{OURS}5", f"{OURS}5"),
    ],
)
def test_the_user_s_flags_are_kept(before, after):
    assert with_our_flags(before) == f"{after} {SUMS}"
    assert with_our_flags(f"{after} {SUMS},x") == f"{after} {SUMS},x"


@pytest.mark.parametrize(
    ("jaxlib", "keep", "after"),
    [("0.10.2", "", f"{OURS}4194304 {SUMS}"), ("0.10.2", "1", ""), ("0.12.1", "", "")],
)
def test_only_an_old_jaxlib_gets_the_flag_and_there_is_a_way_out(monkeypatch, jaxlib, keep, after):
    monkeypatch.setattr("isjax._xla.version", lambda _: jaxlib)
    monkeypatch.setenv("ISJAX_KEEP_XLA_FLAGS", keep)
    monkeypatch.setenv("XLA_FLAGS", "")
    set_flags()
    assert os.environ["XLA_FLAGS"] == after


def test_large_sums_are_right():
    assert sums_are_right()
