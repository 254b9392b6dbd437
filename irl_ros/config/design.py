"""The checks of how the gain was designed: in which kind of time, and on which model."""

from dataclasses import replace

from irl_ros.config.schema import Config, Design
from irl_ros.errors import InputError


def with_design(config: Config) -> Config:
    """Check the options of a design, and set those that the others imply."""
    reward, design = config.reward, config.design
    if config.dynamics.discrete:
        conflicts = {
            "reward.discrete: false": reward.discrete is False,
            "control.hold: false": not config.control.hold,
            "rate() in signals.state": bool(config.rates),
            "integral() in signals.state": bool(config.integrals),
            "design.form: continuous": design.form == "continuous",
            f"design.form: {design.form} alone": design.form in ("zoh", "euler") and not design.a,
        }
        for text in filter(conflicts.get, conflicts):
            raise InputError(
                f"dynamics.discrete cannot go with {text}, which needs continuous time. Remove one."
            )
        reward = replace(reward, discrete=True)
    if design != Design():
        design = replace(design, form=_form(config, bool(reward.discrete)))
        reward = replace(reward, discrete=design.form != "continuous")
    for name in ("horizon", "increments"):
        if getattr(reward, name) and not reward.discrete:
            remedy = "design.form to a discrete one" if design.form else "reward.discrete to true"
            raise InputError(f"reward.{name} counts periods. Set {remedy}.")
        if getattr(reward, name) and config.method == "paper":
            raise InputError(f"method: paper has no law for reward.{name}. Set method to robust.")
    if config.policy.integration and not config.integrals:
        raise InputError(
            "policy.integration says how an integral() in signals.state is summed, and there is "
            "none. Add one, such as integral(e1), or remove policy.integration."
        )
    return replace(config, reward=reward, design=design)


def _form(config: Config, is_discrete: bool) -> str:
    """Check ``design``, and return its form."""
    design, n = config.design, config.states
    if config.method == "paper":
        raise InputError("method: paper learns its own model, and takes no design. Remove one.")
    if (design.a is None) != (design.b is None):
        raise InputError("design.a and design.b go together. Give both matrices, or neither.")
    for name, values, columns in (("a", design.a, n), ("b", design.b, config.inputs)):
        if values is not None and len(values) != n * columns:
            raise InputError(
                f"design.{name} needs {n * columns} numbers, and has {len(values)}. Give a row of "
                f"{columns} for each of the {n} states in signals.state, integrators included."
            )
    if config.dynamics.discrete and design.a and not design.form:
        raise InputError(
            "With dynamics.discrete, set design.form: discrete if design.a and design.b give the "
            "next state, and zoh or euler if they give its rate."
        )
    held = "discrete" if config.dynamics.discrete else "zoh"
    form = design.form or (held if is_discrete else "continuous")
    if config.reward.discrete == (form == "continuous"):
        raise InputError(f"design.form: {form} contradicts reward.discrete. Remove the latter.")
    if form == "continuous" and design.period:
        raise InputError(
            "design.period is for a discrete design. Set design.form to zoh, euler or discrete, "
            "or remove the period."
        )
    if form == "discrete" and not (design.a or config.dynamics.discrete):
        raise InputError("design.form: discrete needs design.a and design.b. Give both.")
    return form
