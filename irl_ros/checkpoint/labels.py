"""The name of each entry of the stored arrays, so that a later release may order them otherwise."""

from collections.abc import Mapping
from dataclasses import fields

from irl_ros.checkpoint.codec import Orders
from irl_ros.core.elements.structure import Key
from irl_ros.core.regression.layout import Layout
from irl_ros.model.basis import numbered

Labels = Mapping[str, list[str]]
# It follows a channel's name in each of the plant's gates but the first.
OF_GATE = " in the equation of "


class UnknownLabelError(Exception):
    """The stored entries of an axis are not those that this run has."""


def labels(layout: Layout) -> dict[str, list[str]]:
    """Return the name of each entry, for each kind of axis."""
    problem = layout.problem
    states, inputs = numbered("x", problem.config.states), numbered("u", problem.config.inputs)
    references = [f"{name} reference" for name in states]
    features = [f"feature {text}" for text in problem.policy.texts]
    given = [f"{name} feedforward" for name in inputs[: problem.rows.feedforwards]]
    signals = [*states, *inputs, *references, *given]
    parameters = [
        *(problem.dynamics.unknowns[index] for index in layout.unknowns),
        *(f"{name} by {cause}" for cause in (*features, *references) for name in inputs),
        *(_parameter(layout, key) for key in layout.keys),
    ]

    integrals = [f"increment {name}" for name in states]
    integrals += [f"term {text}" for text in problem.dynamics.terms.texts]
    plant = [*integrals, *(f"moment {name}" for name in inputs)][: layout.dynamics.width]
    policy = [f"{name} on policy" for name in ("1", *features, *references, *inputs)]
    for place, element in enumerate(layout.structure):
        terms = range(len(layout.added.get(element.key, ())))
        side = policy if element.site.faces_policy else plant
        side += (f"element {place} term {term}" for term in terms)
    channels = list(plant)
    for gate in layout.gates[1:-1]:
        channels += (name + OF_GATE + states[layout.fitted[gate.equations[0]]] for name in plant)
    channels += policy
    for source, parameter in zip(layout.sources, layout.slope_parameter, strict=True):
        channels.append(f"{channels[source]} by {parameters[parameter]}")
    return {
        "states": list(states),
        "signals": signals,
        "equations": [*(states[index] for index in layout.fitted), *inputs],
        "equation_channels": channels,
        "channels": [*channels, "1", *signals],
        "integrals": ["time", *integrals],
        "parameters": parameters,
    }


def orders(wanted: Labels, stored: Labels) -> Orders:
    """Return where each wanted entry is. An axis with no ``stored`` labels is in the same order."""
    found = {}
    for axis, names in wanted.items():
        places = {name: index for index, name in enumerate(stored.get(axis, names))}
        if unknown := set(places) ^ set(names):
            raise UnknownLabelError(min(unknown))
        found[axis] = [places[name] for name in names]
    return found


def _parameter(layout: Layout, key: Key) -> str:
    place = [element.key for element in layout.structure].index(key.element)
    own = fields(layout.structure.elements[place])  # type: ignore[arg-type]
    name = next(item.metadata["key"] for item in own if item.name == key.field)
    return f"element {place} {name}" + ("" if key.entry is None else f" {key.entry}")
