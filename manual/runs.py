"""Run the pages side by side, each in a process of its own, unless its output is kept."""

import gc
import hashlib
import json
import os
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache
from importlib.metadata import distributions
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import jax

from manual.examples import Output, outputs_of
from manual.pages import ROOT, blocks_of, read

KEPT = ROOT / "build" / "manual"
# Each page's process starts with these imported, and has computed nothing yet.
_PRELOADED = ["manual.runs", "isjax.bayes", "isjax.plots", "numpyro.distributions", "scipy.stats"]


def run_pages(pages: Sequence[Path], jobs: int) -> list[Path]:
    """It returns those that failed."""
    due = [page for page in pages if blocks_of(read(page)) and not _is_current(page)]
    # The longest go first, so that no core waits at the end.
    due.sort(key=lambda page: (page.parent.name != "tutorials", -len(blocks_of(read(page)))))
    context, failed = get_context("forkserver"), []
    context.set_forkserver_preload(_PRELOADED)
    with ProcessPoolExecutor(jobs, context, _prepare, max_tasks_per_child=1) as pool:
        runs = {pool.submit(_run, page, _installation()): page for page in due}
        for run in as_completed(runs):
            name = runs[run].relative_to(ROOT)
            if error := run.exception():
                failed.append(runs[run])
                print(f"{name} FAILED{error.__cause__ or f': {error}'}", file=sys.stderr)
            else:
                print(f"{name} ran in {run.result():.0f} CPU seconds", flush=True)
    return failed


def kept_outputs(page: Path) -> list[list[Output]]:
    """Those of each block. They are empty if the page's code has not run as it now stands."""
    return _kept(page).get("outputs") or [[] for _ in blocks_of(read(page))]


def _is_current(page: Path) -> bool:
    return _kept(page).get("installation") == _installation()


def _kept(page: Path) -> dict[str, Any]:
    file = _file_of(page)
    run = json.loads(file.read_text()) if file.exists() else {}
    return run if run.get("code") == [block.code for block in blocks_of(read(page))] else {}


def _file_of(page: Path) -> Path:
    return KEPT / "outputs" / page.relative_to(ROOT).with_suffix(".json")


@cache
def _installation() -> str:
    """All that decides an output beside the page's code."""
    files = [*ROOT.glob("isjax/**/*.py"), *ROOT.glob("isjax/**/*.csv"), ROOT / "manual/examples.py"]
    versions = sorted({f"{package.name} {package.version}" for package in distributions()})
    contents = (file.read_bytes() for file in sorted(files))
    whole = b"".join([repr([sys.version, *versions]).encode(), *contents])
    return hashlib.sha256(whole).hexdigest()


def _prepare() -> None:
    """The examples mostly wait for the compiler, so they share its work and ask less of it."""
    os.environ["ISJAX_CACHE"] = programs = str(KEPT / "programs")
    Path(programs).mkdir(0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", programs)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if jax.__version_info__ < (0, 11):
        flags = "--xla_cpu_use_fusion_emitters=false --xla_llvm_disable_expensive_passes=true"
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {flags}"
    gc.freeze()
    gc.set_threshold(200_000)


def _run(page: Path, installation: str) -> float:
    blocks, file = blocks_of(read(page)), _file_of(page)
    run = {"installation": installation, "code": [block.code for block in blocks]}
    text = json.dumps(run | {"outputs": outputs_of(blocks, str(page))})
    file.parent.mkdir(parents=True, exist_ok=True)
    (draft := file.with_suffix(".draft")).write_text(text)
    draft.replace(file)
    return time.process_time()
