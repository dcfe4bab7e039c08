"""A method as its public name and the options that are not at their defaults."""

from dataclasses import fields
from typing import Any

from isjax.analysis.storage.archive import Record, known
from isjax.likelihood.filters import ParticleEIS, ParticleFilter
from isjax.likelihood.methods import EIS, MEIS, NAIS, SPDK, Natural, QuadratureEIS

_METHODS: dict[str, Any] = {
    "EIS": EIS,
    "MEIS": MEIS,
    "NAIS": NAIS,
    "Natural": Natural,
    "ParticleEIS": ParticleEIS,
    "ParticleFilter": ParticleFilter,
    "QuadratureEIS": QuadratureEIS,
    "SPDK": SPDK,
}


def method_record(method: Any) -> Record | None:
    if method is None:
        return None
    if _METHODS.get(name := type(method).__name__) is not type(method):
        raise TypeError(f"A result of your own method, {name}, cannot be saved.")
    pairs = [(field, getattr(method, field.name)) for field in fields(method)]
    options = {field.name: own for field, own in pairs if own != field.default}
    if "proposal" in options:
        options["proposal"] = method_record(options["proposal"])
    return {"name": name, "options": options}


def method_from(record: Record | None) -> Any:
    if record is None:
        return None
    options = dict(record["options"])
    if "proposal" in options:
        options["proposal"] = method_from(options["proposal"])
    return known(_METHODS, record["name"], "method")(**options)
