"""The eight unit-mean laws of a duration's error.

A law is packed into `LAW_SIZE` floats (see layout.py), which a model keeps as a part of its theta.
The kernels are:

    log_density(law, x), log_survivor(law, x), hazard(law, x), mean_residual(law, x)
    log_density_scores(law, ln_x) -> ln f(x), and its derivatives in ln x and in three coordinates

In Python, with `name` an `Innovation` and `params` any mapping that holds the law's parameters:

    law_parameters(name)       the published `Parameter`s, for a model's `parameters`
    check_law(name, params)    refuses what ranges alone cannot: a law without a mean, say
    pack_law(name, params)     the packed law
    quantile(law, p), sample(law, n, rng), variance(law), log_moment(law, s), mean_log(law)

A fit moves a law in `LawCoordinates(name, fixed)`: up to three numbers inside a box, whatever is
fixed. Append its `parameters` to the optimiser's, and take `start`, `pack`, `published`, `jacobian`
and `notes` from it. Also fit its `nested` laws, and start from `point_of` the best.
"""

from intertick.innovations.coordinates import LawCoordinates
from intertick.innovations.density import log_density, log_density_scores
from intertick.innovations.laws import Innovation, check_law, law_parameters, pack_law
from intertick.innovations.layout import LAW_SIZE
from intertick.innovations.moments import log_moment, mean_log, sample, variance
from intertick.innovations.tails import hazard, log_survivor, mean_residual, quantile

__all__ = [
    "LAW_SIZE",
    "Innovation",
    "LawCoordinates",
    "check_law",
    "hazard",
    "law_parameters",
    "log_density",
    "log_density_scores",
    "log_moment",
    "log_survivor",
    "mean_log",
    "mean_residual",
    "pack_law",
    "quantile",
    "sample",
    "variance",
]
