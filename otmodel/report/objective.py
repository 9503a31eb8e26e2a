"""An instance's objective in plain words: its name, its value, and what a bound on it proves."""

from collections.abc import Callable
from typing import NamedTuple

from otmodel.problem.instance import Instance
from otmodel.report.plan import Plan, decibels
from otmodel.report.wording import (
    bit_rate,
    capitalised,
    counted,
    in_unit,
    joined,
    percent,
    power_name,
    served_words,
    uav_noun,
    watts_and_dbm,
)


class Phrases(NamedTuple):
    """The words for one objective, in which {} stands for a value as `figure` writes it.

    `name` goes into labels and sentences, and `aim` says what was asked for. `reached` follows what
    the stations serve, `beyond` is what no solution does, and `better` what another plan might do.
    """

    name: str
    aim: str
    reached: str
    beyond: str
    better: str
    figure: Callable[[Instance, float, int], str] = in_unit


def _number(value: float, digits: int) -> str:
    """Write a number to these `digits`, but keep all those before the point."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= value < 1e12 else f"{value:,.{digits}g}"


def _load(instance: Instance, load: float, digits: int) -> str:
    users, number = instance.users, _number(load, digits)
    words = (
        f"a load of {number}" if users.has_demand else f"{number} user{'' if load == 1 else 's'}"
    )
    return f"{words} ({percent(min(load / users.loads.sum(), 1.0))})"


def _count(instance: Instance, count: float, _: int) -> str:
    return counted(count, "new " * bool(len(instance.fleet.existing)) + uav_noun(instance))


def _power(instance: Instance, power: float, digits: int) -> str:
    return watts_and_dbm(power, digits) if instance.has_radio else in_unit(instance, power)


def _loss(instance: Instance, loss: float, digits: int) -> str:
    if not (instance.has_radio and loss > 0):
        return _number(loss, 10)
    return f"{loss:.{digits}g} ({decibels(loss):.2f} {instance.radio.loss_unit})"


def phrases(instance: Instance) -> Phrases:
    """Choose the words for the instance's objective. With no radio, a path loss is a cost."""
    noun, power = uav_noun(instance), power_name(instance)
    new, loss = (
        "new " * bool(len(instance.fleet.existing)),
        "loss" if instance.has_radio else "cost",
    )
    cost = Phrases("cost", "the least cost", "at a cost of {}", "costs less than {}", "cost less")
    return {
        "power": Phrases(
            "power", "the least power", "with {}", "needs less than {}", "need less power"
        )
        if instance.has_radio
        else cost,
        "cost": cost,
        "served": Phrases(
            "load served",
            f"the most {'load' if instance.users.has_demand else 'users'} served",
            "",
            "serves more than {}",
            "serve more",
            _load,
        ),
        "utility": Phrases(
            "utility",
            "the most utility",
            "with a utility of {}",
            "has a utility above {}",
            "have more utility",
            lambda _, value, digits: _number(value, digits),
        ),
        "uavs": Phrases(
            f"{noun}s in use",
            f"the fewest {new}{noun}s",
            "",
            "needs fewer than {}",
            f"need fewer {noun}s",
            _count,
        ),
        "max-power": Phrases(
            f"highest {power}",
            f"the least {power} of the worst {new}{noun}",
            f"with at most {{}} from any {new}{noun}",
            f"keeps every {new}{noun} below {{}}",
            f"ask less of its worst {noun}",
            _power,
        ),
        "max-range": Phrases(
            "longest link",
            "the least length of the longest link, on the ground",
            "over links of at most {}",
            "keeps every link shorter than {}",
            "have a shorter longest link",
            lambda _, metres, digits: f"{_number(metres, digits)} m",
        ),
        "max-loss": Phrases(
            f"worst {loss}",
            f"the least {loss} of the worst link",
            f"with no link's {loss} above {{}}",
            f"keeps every link's {loss} below {{}}",
            "have a better worst link",
            _loss,
        ),
        "rate": Phrases(
            "rate",
            "the highest rate for all users, within the power caps",
            "at {} each",
            "gives its users more than {}",
            "give a higher rate",
            lambda _, rate, digits: bit_rate(rate, digits),
        ),
    }[instance.criterion.name]


def objective_name(instance: Instance) -> str:
    return phrases(instance).name


def objective_title(instance: Instance) -> str:
    """Title a column or an axis of the objective's plain values."""
    unit = instance.criterion.unit
    return capitalised(objective_name(instance)) + f" ({unit})" * bool(unit)


def objective_figure(instance: Instance, value: float, digits: int = 7) -> str:
    """Write a value of the objective, with its unit."""
    return phrases(instance).figure(instance, value, digits)


def beyond(instance: Instance, bound: float) -> str:
    """Say what no solution does, given a `bound` on the objective."""
    return phrases(instance).beyond.format(objective_figure(instance, bound))


def uncounted_costs(instance: Instance) -> str:
    """Say which costs were given, though the objective does not count them. Else return ""."""
    fleet, penalty = instance.fleet, instance.users.penalty
    given = {
        "opening costs": fleet.has_opening_costs,
        "congestion": fleet.of_sites("congestion").any(),
        "finite penalties": penalty is not None
        and ((penalty > 0) & (penalty < float("inf"))).any(),
    }
    names = joined([name for name, is_given in given.items() if is_given])
    return "" if instance.criterion.is_cost or not names else f"this objective ignores the {names}"


def headline(plan: Plan) -> str:
    """Say in one sentence how many stations serve whom, and what objective they reach."""
    instance, existing = plan.instance, len(plan.instance.fleet.existing)
    count = len(plan) - int(plan.is_grounded.sum())
    parts = [(count - existing, uav_noun(instance)), (existing, "existing station")]
    stations = joined([counted(number, noun) for number, noun in parts if number])
    reached = phrases(instance).reached.format(objective_figure(instance, plan.scored.objective, 4))
    return (
        f"{stations or counted(0, uav_noun(instance))} {'serves' if count == 1 else 'serve'} "
        f"{served_words(plan)} {reached}"
    ).rstrip()
