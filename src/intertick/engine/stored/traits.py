"""An ECOGARCH fit that kept no traits of its training data gets what the rest of its file shows."""

from intertick.engine.stored.fits import BaseFit, Fit, Profile
from intertick.models.ecogarch.bounce import VarianceRatio
from intertick.models.ecogarch.jumps import JumpLaw
from intertick.models.ecogarch.model import ECOGARCH
from intertick.models.ecogarch.traits import Traits, fits_pace, fits_volatility

# A profile's volatility comes from about this many returns, each over many ticks.
PROFILE_RETURNS = 200


def with_traits(fit: BaseFit, profile: Profile) -> BaseFit:
    """Version 1 files need this. Any other fit is returned as it is."""
    model, fixed = fit.model, fit.report.fixed
    if not isinstance(fit, Fit) or not isinstance(model, ECOGARCH) or model.traits:
        return fit
    mean_duration = model.psi_start if fits_pace(fixed) else None
    if fits_volatility(fixed):
        traits = Traits(variance_ratios=_ratios(fit, profile), mean_duration=mean_duration)
    elif mean_duration:
        traits = Traits(jumps=JumpLaw(), mean_duration=mean_duration)
    else:
        return fit
    return fit.model_copy(update={"model": model.with_settings(traits=traits)})


def _ratios(fit: Fit, profile: Profile) -> tuple[VarianceRatio, ...]:
    events, baseline = fit.report.nobs / PROFILE_RETURNS, fit.baseline
    if events < 2 or not baseline.return_variance:
        return ()
    ratio = profile.volatility * profile.volatility * baseline.mean / baseline.return_variance
    return (VarianceRatio(events=min(events, 1e9), ratio=ratio),) if 0 < ratio < 1e6 else ()
