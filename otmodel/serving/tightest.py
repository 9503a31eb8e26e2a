"""The tightest limit, by bisection: a limit can be kept if and only if enough can be served.

A plan at one level lowers the upper end to the plan's own level, and a bound below the load that is
needed raises the lower end. Near the optimum a plan is found much sooner than a level is refuted,
and a question may stay open in its time. So the search has three stages:

1. Quick questions bisect. Past an open one, they go on only above it, for a better plan.
2. One long question tries to refute the level just below the plan's, which would end the search.
3. If that stays open, long questions raise the lower end.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.engine.goal import PRUNING_SHARE
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.serving.limits import LIMITS, Question
from otmodel.serving.question import Answerer, asking, is_refuted, no_plan
from otmodel.serving.thrift import thrifty

# Finds a plan that uses a smaller share of the power caps than the job's cells do.
Balancer = Callable[[Job], Solution]

# A level must be this share below a plan's, or the tolerance of a limit would let that plan pass.
LEAST_STEP = 4e-9


@dataclass(frozen=True)
class TightestParams:
    """The shares of the time, and where a span of levels is too narrow to be worth a question.

    A `quick` question gets a share of the whole time. The `closing` one, which is seldom settled if
    it is `closing_caps`, and each `raising` one get shares of what is left. So does `balancing`,
    which also ends after so many `failures` in a row, or after the share `idle` of the time without
    a gain. The share `thrift` is kept to lower the plan's power.

    Above an open level, a span is narrow at the share `finest` of the plan's level. Below one, it
    is narrow at the share `closeness` of the gap, and is quartered if its lower end is below the
    share `far`. With no lower end, the first level is a factor `descent` below the plan's. If the
    search `persists`, it looks for a first plan until the time is up.
    """

    quick: float = 1 / 60
    closing: float = 0.6
    closing_caps: float = 0.05
    raising: float = 0.45
    balancing: float = 0.2
    failures: int = 8
    idle: float = 0.06
    thrift: float = 0.04
    finest: float = 1e-4
    closeness: float = 0.1
    far: float = 0.85
    descent: float = 1.5
    persists: bool = False


class Verdict(Enum):
    PLAN, REFUTED, OPEN = auto(), auto(), auto()


def tightest(
    job: Job,
    answer: Answerer,
    balance: Balancer | None = None,
    enough: float = 0.0,
    params: TightestParams = TightestParams(),
) -> Outcome:
    """Find a plan that keeps the tightest limit, and a bound on that limit if `answer` gives any.

    Under caps, `balance` looks for better plans in place of questions. No long question is asked
    once the gap is below `enough`.
    """
    return _Bisection(job, answer, balance, enough, params).run()


class _Bisection:
    """The search for the least level. No plan is below `low`, and the `best` one is at `high`."""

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
        self.source: tuple[Question, Solution] | None = None
        self.refutation = Outcome()
        self.clock, self.last = job.within(1 - params.thrift).clock, Outcome()
        self.seconds, self.seeds = self.clock.remaining, itertools.count(job.options.seed % 2**62)

    def run(self) -> Outcome:
        self._first_plan()
        while self._bisected() and self._closed() is Verdict.PLAN:
            pass
        self._raise()
        if self.source is not None and self.params.thrift:
            question, plan = self.source
            question = self._question_at_best() if self.limit.keeps_fleet else question
            part = replace(self.job, instance=question.instance).part()
            self._take(question, thrifty(part, plan, self.job.instance.serve), ties=True)
        bound = self.limit.level(min(self.low, self.high)) if self.low else None
        last, pricings = self.last, self.refutation.pricings
        return Outcome(self.best, bound, proof=last.proof, model=last.model, pricings=pricings)

    def _share(self, gap: float) -> float:
        return max(PRUNING_SHARE * max(self.job.options.gap, gap), LEAST_STEP)

    def _cutoff(self, gap: float = 0.0) -> float:
        """Compute the level whose refutation closes the job's gap, or this wider one."""
        return self.limit.at_most(self.high * (1 - self._share(gap)))

    def _is_open(self, gap: float = 0.0) -> bool:
        """Tell whether there is time, and a level that a better plan could have."""
        least = max(self.low, self.limit.tightest)
        return least < self.high * (1 - self._share(gap)) and not self.clock.should_stop()

    def _first_plan(self) -> None:
        """Find a plan within the instance's own rules, with ever new seeds. Raise `NoCells`."""
        if self.job.cells is not None:
            self._take(Question(self.job.instance), self.job.cells)
            self.source = None
        while self.best is None:
            verdict = self._ask(math.inf, self.clock.remaining)
            if verdict is Verdict.REFUTED:
                raise NoCells(self.last.infeasible or no_plan(self.job.instance))
            if verdict is Verdict.OPEN and (self.clock.should_stop() or not self.params.persists):
                raise NoCells(self.last.failure, proved=False)

    def _bisected(self) -> bool:
        """Run the first stage, and tell whether a gap is left."""
        params, floor = self.params, 0.0
        while self._is_open():
            low = max(self.low, floor)
            if floor and (self.balance or low >= self.high * (1 - params.finest)):
                break
            # Past an open cutoff, a slightly better plan may still close the gap.
            choose = self.limit.between if floor >= self._cutoff() > 0 else self._between
            level = choose(low, self.high)
            if self._ask(level, params.quick * self.seconds) is Verdict.OPEN:
                floor = self.limit.above(level)
                self._balance()
        return self._is_open(self.enough)

    def _closed(self) -> Verdict:
        share = self.params.closing_caps if self.limit.is_cap else self.params.closing
        return self._ask(self._cutoff(), share * self.clock.remaining)

    def _raise(self) -> None:
        """Run the last stage, below the lowest level that has stayed open in it.

        When little is left to gain there, that level gets all the time.
        """
        params, top = self.params, math.inf
        while self._is_open(self.enough) and (self.low or self.last.bound is not None):
            top = min(top, self.high)
            is_narrow = top - self.low <= params.closeness * (self.high - self.low)
            if is_narrow or top <= self.limit.tightest:
                if self._ask(top, self.clock.remaining) is Verdict.OPEN:
                    return
                top = math.inf
                continue
            level = self._between(self.low, top)
            if 0 < self.low < params.far * top:  # a far level takes nearly as long as a near one
                level = max(level, self._between(level, top))
            level = min(level, self._cutoff(self.enough))
            if self._ask(level, params.raising * self.clock.remaining) is Verdict.OPEN:
                top = level

    def _between(self, low: float, high: float) -> float:
        """Choose a level in a span. From one with no lower end, take ever longer steps down."""
        limit, cutoff = self.limit, self._cutoff()
        if low == 0 < limit.tightest:
            self.descents += 1
            return max(high / self.params.descent ** min(self.descents**2, 100), limit.tightest)
        is_last = high == self.high and low >= high * (1 - 3 * self.job.options.gap)
        return cutoff if is_last else min(limit.between(low, high), cutoff)

    def _ask(self, level: float, seconds: float) -> Verdict:
        """Ask the questions of a level, and move an end by their answers."""
        job, all_refuted = replace(self.job, clock=self.clock.part(seconds)), True
        job = job.with_options(seed=next(self.seeds))
        start = self.best if self.limit.keeps_fleet else None
        for has_asked, question in enumerate(self.limit.questions(level)):
            if has_asked and job.clock.should_stop():
                return Verdict.OPEN
            part = asking(job, question.instance, start)
            try:
                self.last = self.answer(
                    part if self.best else replace(part, positions=job.positions)
                )
            except NoCells as failure:
                self.last = failure.outcome
            if self.last.solution is not None and self._take(question, self.last.solution):
                return Verdict.PLAN
            all_refuted &= is_refuted(part, self.last)
        if not all_refuted:
            return Verdict.OPEN
        self.low, self.refutation = max(self.low, self.limit.above(level)), self.last
        self.job.log.report(bound=self.limit.level(min(self.low, self.high)))
        return Verdict.REFUTED

    def _balance(self) -> None:
        """Balance the best plan, for as long as that pays."""
        params, failures, gained_at = self.params, 0, 0.0
        job = replace(self.job, clock=self.clock).within(params.balancing)
        while self.balance and failures < params.failures and not job.clock.expired:
            if job.clock.elapsed - gained_at > params.idle * self.seconds:
                return
            assert self.best is not None
            question, failures = self._question_at_best(), failures + 1
            posed = replace(question.instance, serve=float(job.instance.serve))
            part = replace(job, instance=posed).part().starting_from(self.best)
            with suppress(NoCells):
                if self._take(question, self.balance(part.with_options(seed=next(self.seeds)))):
                    failures, gained_at = 0, job.clock.elapsed

    def _question_at_best(self) -> Question:
        level = max(self.high * (1 - LEAST_STEP / 8), self.limit.tightest)
        return next(self.limit.questions(level))

    def _take(self, question: Question, plan: Solution, ties: bool = False) -> bool:
        """Make a question's plan the best one if it keeps all rules, and has a lower level."""
        scored = score(self.job.instance, lifted := question.lifted(plan))
        level = self.limit.level(scored.objective)
        is_better = level <= self.high if ties else level < self.high
        if not (scored.feasible and is_better):
            return False
        self.best, self.high, self.source = lifted, level, (question, plan)
        self.job.log.report(scored.objective, of=lifted)
        return True
