"""How a likelihood evaluation ended. Code under `jit` cannot raise, so it reports one of these."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome of an estimate; `message` gives the cause and what to try.

    Where several apply, the lowest non-zero code is reported. From `MODE_NOT_FOUND` on, a
    likelihood still has a value. With draws it is unbiased, but may be far noisier than usual.
    """

    OK = 0
    INVALID_PARAMETERS = 1
    INVALID_DATA = 2
    NO_MODE = 3
    NOT_FINITE = 4
    MODE_NOT_FOUND = 5
    PROPOSAL_NOT_CONVERGED = 6
    DEGENERATE_WEIGHTS = 7
    INACCURATE_QUADRATURE = 8
    SINGULAR_DESIGN = 9

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The estimate succeeded.",
    Status.INVALID_PARAMETERS: (
        "A parameter is NaN or outside its range. The same call outside jit names it."
    ),
    Status.INVALID_DATA: (
        "The data hold a value that the model cannot produce, such as an infinite one, or leave "
        "a diffuse state unidentified. The same steps outside jit name the cause."
    ),
    Status.NO_MODE: (
        "The latent path has no mode, so the likelihood is infinite: the data do not bound a "
        "diffuse state, as when every count is zero. Give that state an initial variance. "
        "Parameters very far from the data can have the same effect."
    ),
    Status.NOT_FINITE: (
        "The likelihood overflowed or is zero: the parameters are probably very far from "
        "the data. Check their scale."
    ),
    Status.MODE_NOT_FOUND: (
        "The search for the most likely latent path did not converge, so a wider proposal stood "
        "in. The estimate is unbiased but noisy. The parameters are probably far from the data."
    ),
    Status.PROPOSAL_NOT_CONVERGED: (
        "The proposal did not converge, so a wider one stood in. The estimate is unbiased but may "
        "be noisy, and its gradient inexact. Raise the method's max_iterations, or try parameters "
        "closer to the data."
    ),
    Status.INACCURATE_QUADRATURE: (
        "The quadrature changes with its number of nodes, so the log-likelihood cannot be trusted. "
        "Use more nodes, or a method with draws."
    ),
    Status.SINGULAR_DESIGN: (
        "The points do not determine a quadratic: too few of them have any weight, or they lie on "
        "one line or surface. Use more points, or even out the weights."
    ),
    Status.DEGENERATE_WEIGHTS: (
        "A few draws carry nearly all the weight, so the log-likelihood is probably too low and "
        "its standard error too small. Use more draws. The default method usually needs fewest."
    ),
}
