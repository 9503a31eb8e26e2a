"""Time proofs of published problems: otmodel's, and HiGHS's on a textbook model."""

import multiprocessing
import resource
import time

import highspy
import numpy as np
from scipy import sparse


def proof_seconds(name, result, optimum, limit):
    """otmodel's time to a proof, or the limit if there is none. No bound may pass the optimum."""
    # The optima with decimals are published to two places or more.
    assert not result.objective.bound > optimum + 0.01 * (optimum % 1 > 0), name
    return result.seconds if result.status == "optimal" else limit


def print_totals(times, peer):
    """`times` has otmodel's seconds and the peer's for each case."""
    ours, theirs = np.expm1(np.log1p(times).mean(axis=0))
    print(f"\nGeometric mean of the times, shifted by 1 s: {ours:.2f} s; {peer} {theirs:.1f} s")
    for who, usage in (("otmodel", resource.RUSAGE_SELF), ("HiGHS", resource.RUSAGE_CHILDREN)):
        print(f"Peak memory of {who}: {resource.getrusage(usage).ru_maxrss / 1024:.0f} MB")


def highs_model(rows, costs, upper, integers):
    """`rows` are triples (blocks, lower limit, upper limit). The first `integers` are whole."""
    heights = [next(b for b in blocks if b is not None).shape[0] for blocks, _, _ in rows]
    limits = np.repeat([limits for _, *limits in rows], heights, axis=0).astype(float)
    matrix = sparse.bmat([blocks for blocks, _, _ in rows], format="csc")
    return matrix, limits, costs, upper, integers


def highs_seconds(model, start, seconds):
    """HiGHS's time to a gap of 1e-4 on one thread, or the limit if there is no proof.

    It runs in a process of its own, which can be stopped.
    """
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
