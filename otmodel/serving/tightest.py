"""The tightest limit, by bisection: a limit can be kept if and only if enough can be served.

A plan at one level lowers the upper end to the plan's own level, and a bound below the load that is
needed raises the lower end. Near the optimum, a question may stay open in the time that it is
given. The search then closes in on the open levels from both sides, and returns to them with more
time.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.engine.goal import PRUNING_SHARE
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.serving.limits import LIMITS, Question
from otmodel.serving.question import NO_PLAN, Answerer, asking, is_refuted
from otmodel.serving.thrift import thrifty

# Finds a plan that uses a smaller share of the power caps than the job's cells do.
Balancer = Callable[[Job], Solution]

# A level must be this share below a plan's, or the tolerance of a limit would let that plan pass.
LEAST_STEP = 4e-9


@dataclass(frozen=True)
class TightestParams:
    """A question first gets the share `first_time` of the time, and `growth` times more each round.

    A round ends when the ends are within the share `closeness` of the span of the open levels, or
    within `finest` of the gap at its start. With no lower end, the first level is a factor
    `descent` below the plan's. Balancing ends after so many `failures`. The search leaves the share
    `thrift` of the time to lower the plan's power.
    """

    first_time: float = 1 / 30
    growth: float = 2.5
    closeness: float = 0.5
    finest: float = 2e-3
    descent: float = 1.5
    thrift: float = 0.04
    failures: int = 5


def tightest(
    job: Job,
    answer: Answerer,
    balance: Balancer | None = None,
    enough: float = 0.0,
    params: TightestParams = TightestParams(),
) -> Outcome:
    """Find a plan that keeps the tightest limit, and a bound on that limit if `answer` gives any.

    Under caps, `balance` looks for a better plan whenever a question stays open. Once the gap is
    below `enough`, such a question ends the search.
    """
    return _Bisection(job, answer, balance, enough, params).run()


class _Bisection:
    """No plan has a level below `low`, and the `best` one has the level `high`."""

    def __init__(
        self,
        job: Job,
        answer: Answerer,
        balance: Balancer | None,
        enough: float,
        params: TightestParams,
    ) -> None:
        self.job, self.answer, self.enough, self.params = job, answer, enough, params
        self.limit = LIMITS[job.instance.criterion.name](job.instance)
        self.balance = balance if self.limit.is_cap else None
        self.low, self.high, self.descents = 0.0, math.inf, 0
        self.best: Solution | None = None
        self.seeds = itertools.count(job.options.seed % 2**62)
        self.source: tuple[Question, Solution] | None = None
        self.clock, self.last = job.within(1 - params.thrift).clock, Outcome()

    def run(self) -> Outcome:
        job = self.job
        if job.cells is not None:
            self._take(job.cells)
        elif not self._ask(math.inf, self.clock.remaining) or self.best is None:
            is_proved = self.low == math.inf
            raise NoCells(self.last.infeasible or (NO_PLAN if is_proved else None), is_proved)
        seconds = self.params.first_time * self.clock.remaining
        while self._round(seconds):
            seconds *= self.params.growth
        if self.source is not None:
            question, plan = self.source
            self._take(question.lifted(self._thrifty(question, plan)), ties=True)
        bound = self.limit.level(min(self.low, self.high)) if self.low else None
        return Outcome(self.best, bound, proof=self.last.proof, model=self.last.model)

    @property
    def cutoff(self) -> float:
        """The level at which a bound closes the gap."""
        return self.high * (1 - max(PRUNING_SHARE * self.job.options.gap, LEAST_STEP))

    def _round(self, seconds: float) -> bool:
        """Ask questions of so many `seconds` each. Tell whether more time could settle any."""
        open_levels, was_cut_short = list[float](), False
        while self.low < self.cutoff and not self.clock.should_stop():
            open_levels = [level for level in open_levels if self.low <= level < self.high]
            if (level := self._next(open_levels)) is None:
                return was_cut_short
            began = self.clock.elapsed
            if not self._ask(level, seconds):
                was_cut_short |= self.clock.elapsed - began > seconds / 2
                if not open_levels:
                    self._balance(seconds)
                if self.low >= self.high * (1 - self.enough):
                    return False
                open_levels.append(level)
        return False

    def _balance(self, seconds: float) -> None:
        """Balance the best plan for so many `seconds`, or until that keeps failing."""
        job, failures = replace(self.job, clock=self.clock.part(seconds)), 0
        while self.balance and failures < self.params.failures and not job.clock.expired:
            assert self.best is not None
            question, failures = self._question_at_best(), failures + 1
            posed = replace(question.instance, serve=float(job.instance.serve))
            part = replace(job, instance=posed).part().starting_from(self.best)
            with suppress(NoCells):
                if self._take(plan := self.balance(part.with_options(seed=next(self.seeds)))):
                    self.source, failures = (question, plan), 0

    def _question_at_best(self) -> Question:
        level = max(self.high * (1 - LEAST_STEP / 8), self.limit.tightest)
        return next(self.limit.questions(level))

    def _next(self, open_levels: list[float]) -> float | None:
        """Choose the level to ask for: in the wider of the spans beside the open ones, if any."""
        limit, params = self.limit, self.params
        if not open_levels:
            return self._between(self.low, self.high)
        first, last = min(open_levels), max(open_levels)
        narrow = max(params.closeness * (1 - first / last), params.finest)
        spans = [(limit.above(last), self.high), (self.low, first)]
        spans = [(low, high) for low, high in spans if low < high * (1 - narrow)]
        # With no bound at all, the plan comes first, and a level far below it is tried just once.
        if self.low == 0 and (len(spans) == 2 or first < last / params.descent**2):
            spans = [span for span in spans if span[0] > 0]
        if self.balance and self.low > 0 and len(spans) == 2:
            del spans[0]  # balancing finds plans sooner than a question does
        return self._between(*min(spans, key=lambda span: span[0] / span[1])) if spans else None

    def _between(self, low: float, high: float) -> float | None:
        """Choose a level in a span. From one with no lower end, take ever longer steps down."""
        limit = self.limit
        if low == 0 < limit.tightest:
            self.descents += 1
            level = max(high / self.params.descent ** min(self.descents**2, 100), limit.tightest)
            return level if level < high * (1 - LEAST_STEP) else None
        is_last = low >= high * (1 - 2 * self.job.options.gap)
        return min(high if is_last and high == self.high else limit.between(low, high), self.cutoff)

    def _ask(self, level: float, seconds: float) -> bool:
        """Move an end by the questions of a level, and tell whether they were settled."""
        job, all_refuted = replace(self.job, clock=self.clock.part(seconds)), True
        start = self.best if self.limit.keeps_fleet else None
        for has_asked, question in enumerate(self.limit.questions(level)):
            if has_asked and job.clock.should_stop():
                return False
            part = asking(job, question.instance, start)
            if self.best is None:
                part = replace(part, positions=job.positions)
            try:
                self.last = outcome = self.answer(part)
            except NoCells as failure:
                self.last = outcome = failure.outcome
            if outcome.solution is not None and self._take(question.lifted(outcome.solution)):
                self.source = question, outcome.solution
                return True
            all_refuted &= is_refuted(part, outcome)
        if all_refuted:
            self.low = max(self.low, self.limit.above(level))
            self.job.log.report(bound=self.limit.level(min(self.low, self.high)))
        return all_refuted

    def _take(self, plan: Solution, ties: bool = False) -> bool:
        """Make the plan the best one if it keeps all rules, and has a lower level."""
        scored = score(self.job.instance, plan)
        level = self.limit.level(scored.objective)
        is_better = level <= self.high if ties or self.best is None else level < self.high
        if not (scored.feasible and is_better):
            return False
        self.best, self.high = plan, level
        self.job.log.report(scored.objective, of=plan)
        return True

    def _thrifty(self, question: Question, plan: Solution) -> Solution:
        """Lower the power of a plan, within the level that it has reached."""
        question = self._question_at_best() if self.limit.keeps_fleet else question
        part = replace(self.job, instance=question.instance).part()
        return thrifty(part, plan, self.job.instance.serve)
