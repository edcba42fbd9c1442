"""Every check, on every case of a model."""

from collections.abc import Callable

from intertick.models.base import Model
from intertick.models.registry import check_registered
from intertick.testing import engine_checks, kernel_checks, price_checks, spell_checks
from intertick.testing.cases import Case, cases_of


def checks_of(case: Case) -> list[Callable[[Case], None]]:
    """The kernels come first: the engine is not safe with one that leaves its arrays."""
    if case.of_prices:
        on_training_days = [
            price_checks.one_recursion_serves_fitting_and_the_engine,
            price_checks.the_risk_is_that_of_the_training_returns,
        ]
        in_silences = [
            price_checks.every_forecast_is_usable,
            price_checks.the_forecast_after_no_wait_is_the_record,
        ]
    else:
        on_training_days = [
            kernel_checks.the_survivor_never_rises,
            spell_checks.one_recursion_serves_fitting_and_the_engine,
            spell_checks.the_pit_is_where_the_spell_fell_in_the_previous_forecast,
        ]
        in_silences = [
            spell_checks.every_forecast_is_usable,
            spell_checks.the_forecast_after_a_wait_is_the_same_law_cut_off,
        ]
    return [
        kernel_checks.kernels_keep_to_their_arrays,
        *on_training_days,
        engine_checks.there_is_no_look_ahead,
        engine_checks.batching_is_invisible,
        engine_checks.a_snapshot_is_complete,
        *in_silences,
        engine_checks.a_stored_model_fixes_every_parameter,
    ]


def check_model(model: type[Model] | Model) -> None:
    """Fit a model to a simulated market, and check what the engine and the service rely on.

    It needs no test framework and no data. docs/adding-a-model.md lists the checks.

    Args:
        model: A registered model's class, of which each of the `examples` is checked; or an
            instance, to check its settings alone.

    Raises:
        AssertionError: At the first check that fails. The message names the settings, the check
            and what was wrong.
        InputError: If the model is not registered.

    Examples:
        >>> it.testing.check_model(it.models.ACD(innovation="weibull"))
    """
    check_registered(type(model) if isinstance(model, Model) else model)
    for case in cases_of(model):
        for check in checks_of(case):
            context = f'{case} fails the check "{check.__name__.replace("_", " ")}"'
            try:
                check(case)
            except AssertionError as error:
                raise AssertionError(f"{context}: {error}") from error
            except Exception as error:
                error.add_note(context)
                raise
