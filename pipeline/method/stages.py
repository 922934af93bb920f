"""The stages of the method, in the one order in which they run."""

from collections.abc import Callable

from pipeline.method import adoption, aircraft, applicability, fill, frequency, inputs, outcomes, overtopping, scenarios
from pipeline.method.model import Model


def _inputs(model: Model) -> None:
    model.study.require_valid()
    inputs.read_inputs(model)
    adoption.offer_adoptions(model)


def _assumptions(model: Model) -> None:
    adoption.check_adoptions(model)
    inputs.note_default_parameters(model)


STAGES: dict[str, Callable[[Model], None]] = {
    "inputs": _inputs,
    "applicability": applicability.applicability,
    "incident_counts": applicability.incident_counts,
    "frequency": frequency.frequency,
    "two_tank_failure": frequency.two_tank_failure,
    "aircraft": aircraft.aircraft,
    "fill_levels": fill.fill_levels,
    "overtopping": overtopping.overtopping,
    "scenarios": scenarios.scenarios,
    "outcomes": outcomes.outcomes,
    "assumptions": _assumptions,
}


def compute(model: Model, through: str = "assumptions") -> Model:
    """Run the stages that have not run yet, up to and including one."""
    names = list(STAGES)
    for name in names[: names.index(through) + 1]:
        if name not in model.stages:
            model.begin(name)
            STAGES[name](model)
    return model
