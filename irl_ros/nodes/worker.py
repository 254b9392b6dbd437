"""The learner, off the node's thread: one thread feeds and saves, and another solves a copy.

A solve can take many seconds. So the samples, the paper's laws, the saves and a request to stop
never wait for one.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from threading import Thread

from irl_ros.checkpoint import Checkpoint
from irl_ros.config import Config
from irl_ros.core.diagnostics.monitor import PolicyMonitor
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.learner import Learner
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.samples import Samples
from irl_ros.nodes.schedule import Schedule

# Blocks that may wait for the thread: over a minute's worth.
BACKLOG = 1000
# Seconds of feeding in one go, after which solves and saves get their turn.
FEED_TIME = 0.25
# Seconds after a request to stop by which the last solve is given up. The exit takes the rest of 2.
LAST_SOLVE = 1.2
# Seconds for which more samples get the chance to cure a failing solve.
PATIENCE = 10.0
# Samples come in blocks, a few a second. The paper's laws get them spread over this many seconds,
# so that their weights move at every tick.
SPREAD = 0.4


class Solve(Thread):
    """Solves a snapshot. Nothing need wait for it, not even the program's exit."""

    def __init__(self, learner: Learner) -> None:
        super().__init__(name="solve", daemon=True)
        self.learner = learner.snapshot()
        self.started, self.cost = time.monotonic(), 0.0
        self.error: Exception | None = None
        self.start()

    def run(self) -> None:
        try:
            self.learner.estimate()
        except Exception as error:  # whatever it is, the node reports it and goes on
            self.error = error
        self.cost = time.thread_time()


class Worker:
    """Feeds, solves and saves. The node reads only ``estimate``, which is never altered."""

    def __init__(self, config: Config, learner: Learner, log: Callable[[str], None]) -> None:
        self._config, self._log = config, log
        # Of a copy, or the learner would remember this solve in place of the checkpoint's.
        self._empty = learner.snapshot()
        self._blank = self._shown = self._empty.estimate()
        self._checkpoint = None
        if config.checkpoint:
            self._checkpoint = Checkpoint(config.checkpoint, config, learner)
        self._thread = ThreadPoolExecutor(1, "learner")
        self._job: Future[None] | None = None
        self._offered: list[Samples] = []
        self._queue: deque[Samples] = deque()
        self._fed_at = time.monotonic()
        self._save_warning: str | None = None
        self._solve: Solve | None = None
        self._resuming: Solve | None = None  # the first solve, of what the checkpoint held
        self._begin(learner)
        if self._checkpoint and self._checkpoint.resumed:
            self._resuming = self._solve = Solve(learner)
            self._show()

    @property
    def estimate(self) -> Estimate:
        return self._monitor.applied(self._shown)

    @property
    def is_full(self) -> bool:
        return len(self._offered) + len(self._queue) >= BACKLOG

    def offer(self, blocks: list[Samples], findings: list[Finding]) -> None:
        """Queue samples and the findings about them. This never waits."""
        self._watch(blocks)
        self._offered += blocks
        if self._job is None or self._job.done():
            blocks, self._offered = self._offered, []
            self._start(lambda: self._advance(blocks, findings))

    def reset(self) -> tuple[bool, str]:
        """Forget everything, but keep the old checkpoint. Return whether it worked, and why."""
        said = "Everything learned is forgotten."
        self._start(self._save).result()
        # With no samples, a second reset would replace what the first one kept.
        if self._checkpoint and math.isfinite(self._learner.latest().time):
            try:
                said += f" The old checkpoint is {self._checkpoint.copy_to('before-reset')}"
            except FileNotFoundError:
                pass  # no save has worked, of which a warning has told
            except OSError as error:
                return False, f"Nothing was reset. Make room to keep the old checkpoint ({error})."
        self._offered = []
        self._start(self._forget).result()
        return True, said

    def close(self, blocks: list[Samples], findings: list[Finding]) -> None:
        """Save all that has come, and solve it if that is quick."""
        deadline = time.monotonic() + LAST_SOLVE
        self._start(lambda: self._finish(self._offered + blocks, findings, deadline)).result()
        self._watch(blocks)
        self._thread.shutdown()
        if self._checkpoint:
            self._checkpoint.close()

    def _watch(self, blocks: list[Samples]) -> None:
        """Test them on the caller's thread, since feeding one block can take a second."""
        with suppress(Exception):  # the learner meets the same samples, and reports what is wrong
            for block in blocks:
                self._monitor.add(block)
        while self._to_follow:
            with suppress(*UNSOLVABLE):
                self._monitor.follow(self._to_follow.popleft())

    def _start(self, work: Callable[[], None]) -> Future[None]:
        if self._job:
            self._job.result()  # a fault on the thread must not pass in silence
        self._job = self._thread.submit(work)
        return self._job

    def _begin(self, learner: Learner) -> None:
        self._learner = learner
        learner.adopt(self._empty)  # to be shown until the first solve ends
        self._sound = learner.snapshot()  # the newest state that is known to solve
        self._schedule = Schedule(time.monotonic(), self._config.checkpoint_period)
        self._monitor, self._to_follow = PolicyMonitor(learner.controller), deque[Estimate]()
        self._solve = self._resuming = None
        self._failure: str | None = None
        self._failing_since, self._solved_until = math.inf, math.nan
        self._unsolved = self._unsaved = False

    def _advance(self, blocks: list[Samples], findings: list[Finding]) -> None:
        now = time.monotonic()
        share = min((now - self._fed_at) / SPREAD, 1) if self._config.method == "paper" else 1
        self._fed_at = now
        self._feed(blocks, findings, share, now + FEED_TIME)
        self._collect()
        self._schedule.doubted(now, self._monitor.has_doubt)
        if self._unsolved and not self._solve and now >= self._schedule.next_solve:
            self._solve, self._unsolved = Solve(self._learner), False
        self._show()
        if now >= self._schedule.next_save:
            self._save()

    def _finish(self, blocks: list[Samples], findings: list[Finding], deadline: float) -> None:
        self._feed(blocks, findings, 1, deadline)
        self._collect()
        if self._unsolved:
            self._solve = Solve(self._learner)
        if self._solve:
            self._solve.join(max(deadline - time.monotonic(), 0))
            self._collect()
        if left := sum(len(block.time) for block in self._queue):
            self._log(f"The last {left} samples are left out: there was no time to learn them.")
        if self._solve:
            self._log("There was no time to solve the newest samples.")
        self._save()
        self._show()

    def _forget(self) -> None:
        self._queue.clear()
        self._begin(Learner.from_config(self._config))
        if self._checkpoint:
            self._checkpoint.sources.clear()
        self._unsaved = True
        self._save()
        self._show()

    def _feed(
        self, blocks: list[Samples], findings: list[Finding], share: float, deadline: float
    ) -> None:
        """Feed that share of the waiting samples."""
        self._queue += blocks
        rows = math.ceil(share * sum(len(block.time) for block in self._queue))
        while self._queue and rows > 0 and time.monotonic() < deadline:
            block = self._queue.popleft()
            if len(block.time) > rows:
                self._queue.appendleft(block.part(rows))
                block = block.part(0, rows)
            rows -= len(block.time)
            try:
                self._learner.feed(block, search=False)  # which is left to the solve's thread
                self._unsolved = self._unsaved = True
            except Exception as error:  # which may leave the learner half changed
                self._fail("learned", error)
                self._go_back(error)
        for finding in findings:
            self._learner.keep(finding)

    def _collect(self) -> None:
        """Take the result of a solve that has ended."""
        solve = self._solve
        if solve is None or solve.is_alive():
            return
        self._solve = None
        if solve.error is None:
            self._learner.adopt(solve.learner)
            self._sound = solve.learner
            self._to_follow.append(solve.learner.latest())
            self._unsaved |= self._failure is not None
            self._failure, self._failing_since = None, math.inf
        else:
            self._fail("solved", solve.error)
            if time.monotonic() > self._failing_since + PATIENCE:
                self._go_back(solve.error)
        estimate = self._sound.latest()
        self._solved_until = estimate.time
        self._schedule.solved(solve.started, solve.cost, estimate)
        if solve is self._resuming and self._checkpoint and not self._failure:
            count = estimate.samples["received"]
            self._log(f"Resumed from {self._checkpoint.path}, with {count} samples.")
        self._resuming = None

    def _fail(self, verb: str, error: Exception) -> None:
        self._failure = f"The newest samples could not be {verb} ({_cause(error)})."
        self._failing_since = min(self._failing_since, time.monotonic())
        self._unsaved = True  # the file may hold the samples at fault

    def _go_back(self, error: Exception) -> None:
        self._learner = self._sound.snapshot()
        text = f"Some samples were left out, since they made the learner fail ({_cause(error)})."
        self._learner.keep(Finding(Code.SAMPLES_LEFT_OUT, text, "failure"))
        self._solve = self._resuming = None
        self._unsolved, self._failing_since = False, math.inf

    def _save(self) -> None:
        if not (self._checkpoint and self._unsaved):
            return
        started = time.monotonic()
        learner = self._sound if self._failure else self._learner
        try:
            self._save_warning = self._checkpoint.save(learner)
        except Exception as error:  # as when memory runs out; an earlier save is still whole
            self._save_warning = f"The checkpoint could not be saved ({_cause(error)})."
        self._unsaved = self._save_warning is not None
        self._schedule.saved(started, time.monotonic())

    def _show(self) -> None:
        try:
            estimate = self._current()
        except Exception as error:
            self._fail("solved", error)
            estimate = self._current()
        if self._save_warning:
            unsaved = Finding(Code.UNSAVED_CHECKPOINT, self._save_warning)
            estimate = estimate.with_findings((*estimate.findings, unsaved))
        self._shown = estimate

    def _current(self) -> Estimate:
        if self._failure:
            return replace(
                self._blank.with_findings((Finding(Code.LEARNER_FAILED, self._failure),)),
                status=Status.UNINFORMATIVE,
                reason="The learner failed, and tries again. If this lasts, call ~/reset.",
                samples=self._shown.samples,
                time=self._shown.time,
            )
        if self._resuming:
            return replace(self._blank, reason="The checkpoint's samples are being solved.")
        estimate = self._learner.latest()  # only the paper's weights move between solves
        is_paper = self._config.method == "paper"
        return estimate if is_paper else replace(estimate, time=self._solved_until)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
