"""The optimum against SCIP on the paper's program (1), then Update and single decisions.

    pip install pyscipopt
    python benchmarks/optimum.py [TRACE_OR_PROFILE.csv]

Without a file it takes traces/spark12.csv under BOOSTD_TEST_DATA, or else the bundled profiles.
Times are CPU times, so that other work on the machine does not tilt the ratio.
"""

import os
import sys
from pathlib import Path
from statistics import median
from time import process_time

import numpy as np
from pyscipopt import Model, log, quicksum

from boostd import formats
from boostd.choice import Round, Separable, log_nsw, make_rule
from boostd.lab.replay import Options, replay
from boostd.lab.replay_input import from_trace

SCIP_TIME_LIMIT_SECONDS = 900


def read_trace():
    data = os.environ.get("BOOSTD_TEST_DATA")
    if len(sys.argv) == 1 and not data:
        from boostd.lab.bundled import table1_profiles

        return formats.profiles_to_trace(table1_profiles())
    table = formats.read_table(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(data, "traces/spark12.csv"))
    return formats.profiles_to_trace(table.profiles) if isinstance(table, formats.Profiles) else table


def timed(instance, rule, options):
    started = process_time()
    result = replay(instance, rule, options)
    return process_time() - started, result


def scip(matrices, gap):
    """Program (1) as printed: a binary for each round and alternative. Building the model is not timed."""
    model = Model()
    model.hideOutput()
    model.setParams({"limits/absgap": gap, "limits/time": SCIP_TIME_LIMIT_SECONDS, "timing/clocktype": 1})
    chosen = [[model.addVar(vtype="B") for _ in range(matrix.shape[1])] for matrix in matrices]
    for one_round in chosen:
        model.addCons(quicksum(one_round) == 1)
    variables, logs = [x for one_round in chosen for x in one_round], []
    for values in np.hstack(matrices):
        utility, logarithm = model.addVar(lb=1e-9), model.addVar(lb=None)
        model.addCons(utility == quicksum(v * x for v, x in zip(values, variables, strict=True) if v))
        model.addCons(logarithm <= log(utility))
        logs.append(logarithm)
    model.setObjective(quicksum(logs), "maximize")
    started = process_time()
    model.optimize()
    seconds = process_time() - started
    utilities = np.hstack(matrices) @ np.round([model.getVal(x) for x in variables])
    return seconds, log_nsw(utilities), model.getDualbound()


def decision_milliseconds(agent_count, units, largest_size, with_matrix):
    random = np.random.default_rng(0)
    agents, rule = tuple(map(str, range(agent_count))), make_rule("linear-greedy")
    sizes, times = random.integers(1, largest_size + 1, agent_count), []
    for _ in range(200):
        base, gain, accrued = random.random((3, agent_count))
        started = process_time()
        offer = Separable(base, base + gain, units, sizes)
        rule.choose(Round(agents, offer.matrix() if with_matrix else offer, accrued))
        times.append(process_time() - started)
    return 1000 * median(times)


def main():
    instance, options = from_trace(read_trace()), Options()
    print(
        f"{len(instance.agents)} applications, {instance.round_count} rounds, load {os.getloadavg()[0]:.1f}"
    )
    our_seconds, ours = timed(instance, "optimum", options)
    print(f"boostd  {our_seconds:8.3f} s  log_nsw {ours.log_nsw:.5f}  bound {ours.upper_bound:.5f}")
    seconds, welfare, bound = scip([each.matrix() for each in instance.rounds], options.gap)
    print(f"SCIP    {seconds:8.3f} s  log_nsw {welfare:.5f}  bound {bound:.5f}")
    print(f"At a gap of {options.gap:g}, boostd is {seconds / our_seconds:,.0f} times as fast.")
    tight_seconds, tight = timed(instance, "optimum", Options(gap=1e-6))
    print(f"boostd  {tight_seconds:8.3f} s  at a gap of 1e-06, proven: {tight.proven}")
    print(f"update  {timed(instance, 'update', options)[0]:8.3f} s")

    print("One linear-greedy decision, median:")
    for label, shape in (
        ("12 agents, 2 boosts, building the matrix", (12, 2, 1, True)),
        ("10,000 agents, 1,000 boosts", (10_000, 1_000, 1, False)),
        ("the same with sizes of 1 to 4", (10_000, 1_000, 4, False)),
    ):
        print(f"  {decision_milliseconds(*shape):6.3f} ms  {label}")


if __name__ == "__main__":
    main()
