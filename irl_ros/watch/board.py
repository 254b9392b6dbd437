"""The results that have been heard, and the page that they make."""

import time
from dataclasses import replace
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

from irl_ros.model.problem import build_problem
from irl_ros.report.intervals import terms
from irl_ros.report.templates import environment, render
from irl_ros.report.weights import NO_ANSWER, Weight, cost_weights
from irl_ros.result import Result, from_json
from irl_ros.watch.advice import advice, duration
from irl_ros.watch.chart import chart

if TYPE_CHECKING:
    from irl_ros.sim import Truth

# Seconds without a result after which the node has gone. It sends one at least every second.
GONE = 5.0
# The points of a curve. Beyond these, every other one is dropped.
MOST_POINTS = 300


class Board:
    """One thread gives it the results of ``node``, and others ask for the view.

    Only the demo knows the ``truth``. Its node is on a domain of its own, out of the user's reach.
    """

    def __init__(self, node: str, truth: "Truth | None" = None) -> None:
        self._node, self._truth = node, truth
        self._lock = Lock()
        self._result: Result | None = None
        self._points: list[tuple[float, list[Weight]]] = []
        self._fault = ""

    def hear(self, text: str) -> None:
        with self._lock:
            try:
                self._add(from_json(text))
                self._fault = ""
            except Exception as error:  # anyone may publish there, and the next may be sound
                self._fault = f"{self._node}/result: {error}"

    def view(self) -> str:
        """Return the page's content as HTML."""
        with self._lock:
            if self._fault:
                return _absent("unreadable", "The node's result cannot be read", self._fault)
            if self._result is None:
                text = (
                    f"Nothing has come on {self._node}/result. A node takes a few seconds to "
                    "start. If this lasts, check --namespace and ROS_DOMAIN_ID."
                )
                return _absent("waiting", "No node has been heard yet", text)
            return self._view(self._result)

    def _add(self, result: Result) -> None:
        last, estimate = self._result, result.estimate
        weights = [weight for _, weight in cost_weights(estimate, result.config, self._truth)]
        if estimate.status in NO_ANSWER:
            weights = [replace(weight, value=np.nan) for weight in weights]
        if last is None or last.config != result.config:
            self._problem, self._points = build_problem(result.config), []
        elif estimate.samples.get("received", 0) < last.estimate.samples.get("received", 0):
            self._points = []  # the node was reset
        elif all(np.isnan(weight.value) for weight in self._points[0][1]):
            self._points = []  # the curves start with the first cost
        if len(self._points) >= MOST_POINTS:
            self._points = self._points[::2]
        self._result = result
        self._points.append((time.monotonic(), weights))

    def _view(self, result: Result) -> str:
        estimate, config = result.estimate, result.config
        times = np.array([heard for heard, _ in self._points])
        courses = zip(*(weights for _, weights in self._points), strict=True)
        cards, given = [], []
        for (label, weight), course in zip(cost_weights(estimate, config), courses, strict=True):
            if label.is_given:
                given.append((label, weight))
            else:
                cards.append((label, weight, terms([weight], [""])[0], chart(times, course)))
        return render(
            "watch/view.html",
            self._problem,
            estimate,
            keys=result.keys,
            node=self._node,
            is_gone=time.monotonic() - times[-1] > GONE,
            advice=list(advice(result, None if self._truth else self._node)),
            cards=cards,
            given=given,
            span=duration(np.ptp(times)),
            with_truth=self._truth is not None,
            rates=result.keys.get("topics", {}).get("rates", {}),
        )


def _absent(word: str, headline: str, text: str) -> str:
    macros: Any = environment().get_template("watch/absent.html").module
    return str(macros.absent(word, headline, text))
