"""A mixture of the network's law and the symbol's own histogram, weighted by how they have scored.

The log odds on the network follow Bayes' rule, but stay within limits so that they can turn. Over
any run of spells the mixture therefore loses only a few units of log score to the better of the
two, and e^-LIMIT a spell.
"""

import math

from intertick.numerics import vector_math
from intertick.numerics.jit import Floats, kernel

# The log odds on the network for a symbol with no record, and their limit either way.
FIRST_LOG_ODDS, LIMIT = 3.0, 12.0


@kernel(forceinline=True)
def updated(log_odds: float, network: Floats, fallback: Floats, ended: int) -> float:
    """The log odds after a spell that ended in this bin, given each law's hazards for it."""
    ratio = network[ended] / fallback[ended] if ended < len(network) else 1.0
    for k in range(ended):
        ratio = _in_range(ratio * ((1 - network[k]) / (1 - fallback[k])))
    return min(max(log_odds + math.log(ratio), -LIMIT), LIMIT)


@kernel(forceinline=True)
def write_mixture(log_odds: float, network: Floats, fallback: Floats, hazards: Floats) -> None:
    """Write the mixture's cumulative hazards. Reaching a bin is evidence on which law holds."""
    count, odds = len(hazards), math.exp(log_odds)
    for k in range(count):
        hazards[k] = odds
        odds = _in_range(odds * ((1 - network[k]) / (1 - fallback[k])))
    for k in range(count):
        ends = hazards[k] * network[k] + fallback[k]
        hazards[k] = vector_math.log1p(ends / (hazards[k] * (1 - network[k]) + (1 - fallback[k])))
    for k in range(1, count):
        hazards[k] += hazards[k - 1]


@kernel(forceinline=True)
def _in_range(odds: float) -> float:
    return min(max(odds, 1e-100), 1e100)
