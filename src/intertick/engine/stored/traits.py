"""An ECOGARCH fit that kept no traits of its training data gets what the rest of its file shows."""

from intertick.engine.stored.fits import BaseFit, Fit, Profile

# A profile's volatility comes from about this many returns, each over many ticks.
PROFILE_RETURNS = 200


def with_traits(fit: BaseFit, profile: Profile) -> BaseFit:
    """Version 1 files need this. Any other fit is returned as it is."""
    if not isinstance(fit, Fit) or fit.model.kind != "ecogarch" or dict(fit.model)["traits"]:
        return fit
    from intertick.models.ecogarch.traits import inferred_traits

    baseline, report = fit.baseline, fit.report
    over_spell = profile.volatility * profile.volatility * baseline.mean
    ratio = over_spell / baseline.return_variance if baseline.return_variance else 0.0
    traits = inferred_traits(baseline.mean, report.nobs / PROFILE_RETURNS, ratio, report.fixed)
    return fit.model_copy(update={"model": fit.model.with_settings(traits=traits)})
