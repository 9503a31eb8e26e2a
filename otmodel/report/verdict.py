"""What `check` found, in plain words."""

from otmodel.check.claims import Verdict
from otmodel.problem.instance import Instance
from otmodel.report.wording import aligned, instance_facts, lemma1_words, watts


def verdict_text(instance: Instance, verdict: Verdict) -> str:
    facts = [
        *instance_facts(instance),
        ("Power", f"{watts(verdict.evaluation.power)}, recomputed"),
        ("Lemma 1", lemma1_words(verdict.agreement, verdict.exchange_test)),
    ]
    if verdict.claimed_bound is not None:
        doubt = "check runs no solver, so it cannot prove the bound again"
        facts.append(("Bound", f"{watts(verdict.claimed_bound)} is claimed; {doubt}"))
    endings = [f"FAILED: {fault}" for fault in verdict.faults]
    passed = "OK: the solution keeps every rule, and the figures that can be recomputed are right"
    return "\n".join([aligned(facts), "", *(endings or [passed])])
