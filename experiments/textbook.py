"""Time HiGHS on a textbook model, in a process of its own that can be stopped."""

import multiprocessing
import time

import highspy
import numpy as np
from scipy import sparse


def highs_model(rows, costs, upper, integers):
    """`rows` are triples (blocks, lower limit, upper limit). The first `integers` are whole."""
    heights = [next(b for b in blocks if b is not None).shape[0] for blocks, _, _ in rows]
    limits = np.repeat([limits for _, *limits in rows], heights, axis=0).astype(float)
    matrix = sparse.bmat([blocks for blocks, _, _ in rows], format="csc")
    return matrix, limits, costs, upper, integers


def highs_seconds(model, start, seconds):
    """HiGHS's time to a gap of 1e-4 on one thread, or the limit if there is no proof."""
    ours, theirs = multiprocessing.Pipe()
    arguments = model, start, seconds, theirs
    child = multiprocessing.get_context("spawn").Process(target=_run, args=arguments)
    child.start()
    theirs.close()
    ours.recv()
    taken = min(ours.recv(), seconds) if ours.poll(seconds) else seconds
    child.kill()
    child.join()
    return taken


def _run(model, start, seconds, pipe):
    (matrix, limits, costs, upper, integers), lp = model, highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = costs, 0 * costs, upper
    lp.row_lower_, lp.row_upper_ = limits.T.copy()
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_, kinds = matrix.data, highspy.HighsVarType
    lp.integrality_ = [kinds.kInteger] * integers + [kinds.kContinuous] * (len(costs) - integers)
    solver, first = highspy.Highs(), highspy.HighsSolution()
    for name, value in {"output_flag": False, "threads": 1, "time_limit": seconds}.items():
        solver.setOptionValue(name, value)
    solver.passModel(lp)
    first.col_value = start.astype(float)
    solver.setSolution(first)
    pipe.send(began := time.perf_counter())
    solver.run()
    is_proved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    pipe.send(time.perf_counter() - began if is_proved else seconds)
