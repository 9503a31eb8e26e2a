"""Size, root gap and time of each formulation on full instances, as a Markdown table.

python experiments/formulations.py
"""

import time

import otmodel

CASES = {
    "city-n50-k2-e2-s1": [
        "priced",
        "levels",
        "disaggregated",
        "product",
        "piecewise",
        "transport",
        "minlp",
    ],
    "lattice-n64-k4-e2-s1": ["levels", "disaggregated", "product", "minlp"],
    "paper-fixed-n200": ["priced", "levels", "product", "minlp"],
    "city-n50-k3-e5-s1-w": ["priced", "product", "piecewise", "minlp"],
    "paper-fixed-rho0.01": ["priced", "piecewise", "transport", "minlp"],
}
TIME_LIMIT = 30
COLUMNS = ["Variables", "Binaries", "Rows", "Root gap", "Nodes", "Final gap", "Seconds"]


def row(instance, formulation, optimum):
    """Processor time, so that other work on the machine does not count."""
    start = time.process_time()
    result = otmodel.solve(
        instance, method="milp", formulation=formulation, time_limit=TIME_LIMIT, threads=1
    )
    seconds, model = time.process_time() - start, result.model
    proves = formulation != "transport"
    return [
        *(f"{count:,}" for count in (model.variables, model.binaries, model.constraints)),
        f"{1 - model.root_bound / optimum:.1%}" if proves and model.root_bound is not None else "",
        f"{model.nodes:,}",
        f"{result.gap:.0e}" if proves else "",
        f"{seconds:.2f}",
    ]


def main():
    otmodel.solve(otmodel.load_instance("city-n50-k2-e2-s1"), method="milp")  # loads Pyomo
    print("| Instance | Formulation |", " | ".join(COLUMNS), "|")
    print("|---|---|" + "--:|" * len(COLUMNS))
    for name, formulations in CASES.items():
        instance = otmodel.load_instance(name)
        optimum = otmodel.solve(instance, gap=1e-6).power
        for formulation in formulations:
            cells = [f"`{name}`", f"`{formulation}`", *row(instance, formulation, optimum)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
