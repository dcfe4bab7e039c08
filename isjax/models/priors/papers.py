"""The priors of the papers' applications.

One factor, and two series: section 5 of Scharth and Kohn (2013). The mixed logit and two factors:
sections 5.1.1 and 5.2.1 of Tran, Scharth, Pitt and Kohn (2016). Neither has one for `nu_state`,
which takes that of `nu`.
"""

from isjax._numerics.small import library_of
from isjax.models.base import Model
from isjax.models.choice.base import ChoiceModel
from isjax.models.priors.laws import ClosedForm, Law, law_by
from isjax.models.volatility.bivariate import BivariateVolatility
from isjax.models.volatility.univariate import StochasticVolatility


def paper_laws(model: Model, fixed: dict[str, float]) -> dict[str, Law]:
    """By parameter or by entry. What the papers do not have keeps its default."""
    if isinstance(model, StochasticVolatility):
        laws = _of_volatility(model.factors, fixed)
    elif isinstance(model, BivariateVolatility):
        laws = _of_volatility(1, fixed)
        root = laws.pop("sigma")
        laws |= {"sigma[0]": root, "sigma[1]": root, "sigma[2]": _root_of_inverse_gamma(0.0075)}
    elif isinstance(model, ChoiceModel):
        laws = dict.fromkeys(model.tastes.names, _law("Normal", loc=0.0, scale=10.0))
        for name, scale in (("sd", 1.0), ("delta", 0.2)):
            laws[name] = _law("HalfCauchy", scale=scale)
    else:
        raise ValueError("The papers have priors for sv, bivariate_sv and mixed_logit only.")
    known = {key for p in model.parameters for key in (p.name, *p.labels)}
    return {key: law for key, law in laws.items() if key in known}


def _of_volatility(factors: int, fixed: dict[str, float]) -> dict[str, Law]:
    laws = {
        "c": _law("Normal", loc=0.0, scale=1.0),
        "phi": _law("Uniform", low=0.0, high=1.0),
        "rho": _law("Uniform", low=-1.0, high=0.0),
        "nu": _law("Uniform", low=2.0, high=100.0),
        "nu_state": _law("Uniform", low=2.0, high=100.0),
    }
    if factors == 1:
        return laws | {"sigma": _root_of_inverse_gamma(0.035)}
    if fixed.keys().isdisjoint(("phi[0]", "phi[1]")):
        text = "Uniform(0, 1), then Uniform(0, phi[0])"
        laws["phi"] = Law(text, lambda phi: -library_of(phi).log(phi[..., 0]), 0.0, 1.0)
    scales = {"sigma[0]": 0.0075, "sigma[1]": 0.045}
    return laws | {label: _root_of_inverse_gamma(scale) for label, scale in scales.items()}


def _root_of_inverse_gamma(scale: float) -> Law:
    root = ClosedForm("InverseGamma", (2.5, scale), is_root=True)
    return law_by(root, f"the root of InverseGamma(2.5, {scale:g})")


def _law(name: str, **arguments: float) -> Law:
    words = ", ".join(f"{key}={value:g}" for key, value in arguments.items())
    return law_by(ClosedForm(name, tuple(arguments.values())), f"{name}({words})")
