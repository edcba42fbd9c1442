"""The few figures of a symbol's training ticks that the model file keeps."""

import numpy as np

from intertick.engine.stored.fits import Profile
from intertick.engine.stored.traits import PROFILE_RETURNS
from intertick.estimation.spells import log_prices
from intertick.events.batch import PRICE, SIZE, TIME, VERDICT, Batch
from intertick.events.session import Session


def profile_of(batch: Batch, session: Session) -> Profile:
    """The gate has admitted at least one of the ticks."""
    admitted = batch.ints[VERDICT] >= 0
    times, prices = batch.ints[TIME, admitted], batch.floats[PRICE, admitted]
    gaps = np.diff(times)
    unbroken = (np.diff(batch.ints[VERDICT, admitted]) == 0) | session.never_closes
    unbroken &= np.sign(prices[:-1]) * np.sign(prices[1:]) > 0
    # Returns over many ticks, so that the bounce between bid and ask hardly counts.
    path = np.cumsum(np.diff(log_prices(np.abs(prices)))[unbroken])
    moves = np.diff(path[:: max(len(path) // PROFILE_RETURNS, 1)])
    return Profile(
        first_time=int(times[0]),
        last_time=int(times[-1]),
        ticks=len(times),
        resolution=max(int(np.gcd.reduce(gaps[:100_000])), 1),
        price=float(prices[-1]),
        size=float(batch.floats[SIZE, admitted].mean()),
        volatility=float(np.sqrt(np.sum(moves**2) / max(gaps[unbroken].sum() / 1e9, 1e-9))),
    )
