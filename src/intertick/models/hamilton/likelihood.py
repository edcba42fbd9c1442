"""The exact log-likelihood (FHMD's eq. 15) and its gradient, by a forward and a backward pass."""

import math
from collections.abc import Iterator

import numpy as np

from intertick.innovations.layout import BY_COORDINATES, CODE, CONSTANT, FORM, GENF, LOCATION, SLOPE
from intertick.models.hamilton.chains import advance, dot, update
from intertick.models.hamilton.emissions import densities, genf_densities
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats, kernel

# Numbers in one table. A longer series is cut into blocks, and the backward pass recomputes each.
BLOCK_CELLS = 2**20


class Likelihood:
    """One process, ready to be scored on any series of log durations."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._log_means, self._log_jumps = process.log_means, np.log(process.jumps)
        self._odds, self._signs = process.odds, process.signs

    def terms(self, ln_x: Floats) -> Floats:
        """Each spell's log density given those before it."""
        belief = self._stationary()
        return np.concatenate([self._forward(block, belief)[0] for block in self._blocks(ln_x)])

    def score(self, ln_x: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and its gradients in `dynamics` and in the law's coordinates."""
        blocks = list(self._blocks(ln_x))
        beliefs = [self._stationary()]
        for block in blocks[:-1]:
            beliefs.append(beliefs[-1].copy())
            self._forward(block, beliefs[-1])
        adjoint = np.ones(len(self._log_means))
        parts = [
            self._score_block(block, belief, adjoint)
            for block, belief in zip(blocks[::-1], beliefs[::-1], strict=True)
        ]
        loglik, by_dynamics, by_law = map(sum, zip(*parts, strict=True))
        return loglik, by_dynamics, by_law  # type: ignore[return-value]

    def _stationary(self) -> Floats:
        return np.full(len(self._log_means), 1 / len(self._log_means))

    def _blocks(self, ln_x: Floats) -> Iterator[Floats]:
        # At least √n spells each, which also bounds the beliefs that are kept between blocks.
        cells = len(self._log_means) * len(self._log_jumps)
        length = max(BLOCK_CELLS // cells, math.isqrt(len(ln_x)))
        return (ln_x[at : at + length] for at in range(0, len(ln_x), length))

    def _forward(self, ln_x: Floats, belief: Floats) -> tuple[Floats, Floats, Floats]:
        """The block's log densities, its evidences, and the tables that the backward pass needs."""
        law, chances = self._process.law, self._process.chances
        fill, per_jump = (genf_densities, 4) if law[CODE] == GENF else (densities, 3)
        tables = np.empty((3 + per_jump * len(chances), len(ln_x) * len(belief)))
        density, beliefs, work = tables[0], tables[1], tables[3:].ravel()
        peaks, evidences = np.empty((2, len(ln_x)))
        fill(law, self._log_means, self._log_jumps, chances, ln_x, peaks, density, work)
        _filter_block(self._odds, belief, density, beliefs, evidences)
        return law[CONSTANT] + peaks + np.log(evidences) - ln_x, evidences, tables

    def _score_block(
        self, ln_x: Floats, belief: Floats, adjoint: Floats
    ) -> tuple[float, Floats, Floats]:
        process, law = self._process, self._process.law
        terms, evidences, tables = self._forward(ln_x, belief)
        density, beliefs, by_density = tables[:3]
        _smooth_block(self._odds, adjoint, density, by_density, evidences)
        by_density *= beliefs
        # ∂P_j/∂s = (X - I) P_j / (1 - 2s), where X swaps chain j's states.
        gaps = 1 - 2 * process.switches
        gains = [_flip_gain(density, beliefs, 1 << j) for j in range(len(gaps))]
        by_switches = gains / np.where(gaps == 0, np.inf, gaps)

        shares, by_z, *by_forms = tables[3:].reshape(-1, len(process.jumps), len(density))
        shares *= by_density  # times its jump's chance, a share is now a smoothed probability
        by_z *= shares
        by_z = by_z.reshape(len(process.jumps), len(ln_x), -1)
        sums = process.chances[:, None, None] * (np.stack([np.ones(len(ln_x)), ln_x]) @ by_z)
        by_jump, by_state = sums[:, 0].sum(axis=1), sums[:, 0].sum(axis=0)
        by_shift = by_jump.sum()

        by_constants = np.zeros(CONSTANT + 1)
        by_constants[LOCATION] = -law[SLOPE] * by_shift
        by_constants[SLOPE] = sums[:, 1].sum() - law[LOCATION] * by_shift
        by_constants[SLOPE] -= by_jump @ self._log_jumps + by_state @ self._log_means
        for place, by_form in enumerate(by_forms, FORM):
            by_constants[place] = process.chances @ np.vecdot(shares, by_form)
        by_constants[CONSTANT] = len(ln_x)
        by_law = [
            law[offset + LOCATION : offset + CONSTANT + 1] @ by_constants[LOCATION:]
            for offset in BY_COORDINATES
        ]
        by_dynamics = [
            [-law[SLOPE] * by_shift / process.scale],
            -law[SLOPE] * by_state @ (self._signs / (1 + self._signs * process.spreads)),
            by_switches,
            -law[SLOPE] * by_jump / process.jumps,
            shares.sum(axis=1),
        ]
        return float(terms.sum()), np.concatenate(by_dynamics), np.array(by_law)


def dynamics(process: Process) -> Floats:
    """All of a process but its law, as one vector."""
    return np.concatenate(
        [[process.scale], process.spreads, process.switches, process.jumps, process.chances]
    )


@kernel
def _filter_block(
    odds: Floats, belief: Floats, density: Floats, beliefs: Floats, evidences: Floats
) -> None:
    states = len(belief)
    for t in range(len(evidences)):
        row, kept = density[t * states :], beliefs[t * states :]
        for s in range(states):
            kept[s] = belief[s]
        evidences[t] = dot(belief, row)
        update(odds, belief, row, evidences[t])


@kernel(fastmath={"reassoc"})
def _flip_gain(adjoints: Floats, beliefs: Floats, bit: int) -> float:
    gain = 0.0
    for i in range(len(beliefs)):
        gain += adjoints[i] * (beliefs[np.uint64(i ^ bit)] - beliefs[i])
    return gain


@kernel
def _smooth_block(
    odds: Floats,
    adjoint: Floats,
    density: Floats,
    by_density: Floats,
    evidences: Floats,
) -> None:
    """Carry `adjoint`, the log-likelihood's derivative in the belief, back through a block.

    Each spell's adjoint replaces its densities. Times the beliefs, `by_density` is the
    derivative in those.
    """
    states = len(adjoint)
    for t in range(len(evidences) - 1, -1, -1):
        advance(odds, adjoint, 1.0 / evidences[t])
        row, kept = density[t * states :], by_density[t * states :]
        for s in range(states):
            kept[s] = adjoint[s]
            row[s] = adjoint[s] = adjoint[s] * row[s]
