"""What `check` found, in plain words."""

from otmodel.check.claims import CheckReport
from otmodel.problem.instance import Instance
from otmodel.report.wording import aligned, instance_facts, lemma1_words, watts


def check_text(instance: Instance, report: CheckReport) -> str:
    facts = [
        *instance_facts(instance),
        ("Power", f"{watts(report.evaluation.power)}, recomputed"),
        ("Lemma 1", lemma1_words(report.agreement, report.exchange_test)),
    ]
    if (bound := report.claims.get("lower_bound")) is not None:
        doubt = "check looks for a solution below it, but cannot prove the bound again"
        if report.claims["edited"]:
            doubt = "it is about an edited model, whose rules check does not know, and is untested"
        facts.append(("Bound", f"{watts(bound)} is claimed; {doubt}"))
    endings = [f"FAILED: {fault}" for fault in report.faults]
    passed = "OK: the solution keeps every rule, and the figures that can be recomputed are right"
    return "\n".join([aligned(facts), "", *(endings or [passed])])
