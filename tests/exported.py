"""Exported models, solved outside otmodel."""

import highspy


def highs_optimum(path):
    """Solve a model's file, and return its optimum in the file's own unit."""
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.setOptionValue("mip_rel_gap", 1e-8)
    highs.run()
    return highs.getInfo().objective_function_value
