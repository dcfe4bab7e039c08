"""`save` and `load`."""

from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from isjax._files import require_writable
from isjax.likelihood.estimators import require_model
from isjax.mle.result import Fit
from isjax.models.base import Model
from isjax.results.offers import offers
from isjax.storage import archive
from isjax.storage.fits import fit_from, fit_record
from isjax.storage.models import model_from, model_record

# The samplers take a while to load, and a fit has no use for them.
if TYPE_CHECKING:
    from isjax.bayes.posterior import Posterior


def save(result: "Fit | Posterior", path: str | PathLike) -> None:
    """Write a fit or a posterior to one file, with the data that its model uses.

    The file has no pickle, and every later release opens it. It replaces any file of that name
    once it is complete, so a failure leaves the old one.

    Args:
        result: What `isjax.fit` or `isjax.sample` returned.
        path: The file, whose name usually ends in ".isjax".
    """
    if not offers(result):
        raise TypeError(
            "save takes the result of isjax.fit or isjax.sample, and then a path; got "
            f"{type(result).__name__}."
        )
    if "estimates" in offers(result):
        kind, record = "fit", fit_record(cast(Fit, result))
    else:
        from isjax.storage.posteriors import posterior_record

        kind, record = "posterior", posterior_record(cast("Posterior", result))
    require_writable("save", Path(path))
    # The top package is above this layer, so it is not imported at the head.
    version = import_module("isjax").__version__
    head = {"version": version, "kind": kind, "model": model_record(result.model)}
    archive.write(Path(path), head | record)


def load(path: str | PathLike, model: Model | None = None) -> Any:
    """Read a fit or a posterior that `save` or the command's --save wrote.

    Args:
        path: The file. Whoever wrote it, it can run nothing but arithmetic on its own columns.
        model: The same model again. It is needed if the model has functions of your own, or a
            formula outside the safe subset. Its data, arguments and parameters must match the
            file's; that its functions do is up to you.
    """
    if model is not None:
        require_model(model)
    path = Path(path).expanduser()
    record = archive.read(path)
    with archive.explaining_faults(path):
        restore = archive.known({"fit": fit_from, "posterior": _posterior}, record["kind"], "kind")
        return restore(record, model_from(record["model"], model))


def _posterior(record: archive.Record, model: Model) -> "Posterior":
    from isjax.storage.posteriors import posterior_from

    return posterior_from(record, model)
