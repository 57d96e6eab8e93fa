"""What a choice among ladders of 20 steps costs, and how near the best it is where it is not exact.

python -m benchmarks.ladders speed [CHECKOUT]   # with an earlier release's checkout, also that one's times
python -m benchmarks.ladders gaps               # needs highspy

The ladders are generated. A time is the median CPU time to check the input and choose.
"""

import importlib
import os
import sys
from dataclasses import replace
from time import process_time
from unittest.mock import patch

import numpy as np

from boostd import choice
from boostd.choice import GroupLadders, Round, alternatives, log_nsw, make_rule
from tests.support.choice import generated_groups, names

COUNTS = (12, 1_000, 10_000, 100_000)


def library_in(checkout):
    with patch.dict(sys.modules), patch.object(sys, "path", [checkout, *sys.path]):
        for name in [name for name in sys.modules if name.partition(".")[0] == "boostd"]:
            del sys.modules[name]
        return importlib.import_module("boostd.choice")


def own_ladders(count, library=choice, largest_size=1):
    """S-shaped and concave curves with noise, and units for about half of the steps."""
    random, agents = np.random.default_rng(count), names(count)
    knee, width = random.uniform(-0.3, 0.7, (count, 1)), random.uniform(0.05, 0.4, (count, 1))
    values = (
        1 + 2 / (1 + np.exp((knee - np.linspace(0, 1, 21)) / width)) + random.normal(0, 0.01, (count, 21))
    )
    accrued, sizes = random.uniform(50, 100, count), random.integers(1, largest_size + 1, count)
    rule, units = library.make_rule("linear-greedy"), int(9.4 * sizes.sum())
    return lambda: rule.choose(library.Round(agents, library.Ladders(values, units, sizes), accrued))


def group_ladders(count, racks=0, spanning=0.0, rule="linear-greedy"):
    ladders, weights = generated_groups(count, min(racks, count // 4), spanning)
    given = {"costs": np.asfortranarray(ladders.costs)} | ({} if spanning else {"cost_groups": None})
    agents, accrued, chooser = names(len(weights)), accrued_of(weights), make_rule(rule)
    return lambda: chooser.choose(Round(agents, replace(ladders, **given), accrued, weights))


def accrued_of(weights, rounds=50):
    return rounds * np.random.default_rng(0).uniform(1, 2, len(weights))


def speed(checkout=None):
    kinds = {
        "Ladders": own_ladders,
        "  of sizes from 1 to 64": lambda count: own_ladders(count, largest_size=64),
    }
    if checkout:
        earlier = library_in(checkout)
        kinds["The checkout's Ladders"] = lambda count: own_ladders(count, earlier)
        kinds["  of sizes from 1 to 64 "] = lambda count: own_ladders(count, earlier, 64)
    kinds |= {
        "Groups of 1 to 128, three stakes each": group_ladders,
        "  in 50 racks (12: in 3)": lambda count: group_ladders(count, 50),
        "  and a tenth span two racks": lambda count: group_ladders(count, 50, 0.5),
        "  in 50 racks, greedy": lambda count: group_ladders(count, 50, rule="greedy"),
        "  in 50 racks, round-robin": lambda count: group_ladders(count, 50, rule="round-robin"),
    }
    medians = []
    for count in COUNTS:
        choosers = [make(count) for make in kinds.values()]
        # In turns, so that the machine's changing load falls on all alike.
        times = [[seconds(each) for each in choosers] for _ in range(max(3, min(100, 90_000 // count)))]
        medians.append(1000 * np.median(times, axis=0))
    print(f"Generated ladders of 20 steps, linear-greedy, in ms, load {os.getloadavg()[0]:.1f}")
    print(" " * 40 + "".join(f"{count:10,}" for count in COUNTS))
    for label, row in zip(kinds, np.array(medians).T, strict=True):
        print(f"{label:40}" + "".join(f"{each:10.2f}" for each in row))


def seconds(call):
    started = process_time()
    call()
    return process_time() - started


def upper_bound(ladders: GroupLadders, scores, *, whole):
    """What HiGHS proves that no rungs can beat. Unless `whole`, a group may stand between rungs."""
    import highspy

    (count, width), loads, solver = scores.shape, ladders.knapsack.loads, highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": 1e-5, "threads": 1}.items():
        solver.setOptionValue(option, value)
    cells = np.arange(scores.size).reshape(count, width)
    solver.addVars(
        scores.size, np.zeros(scores.size), (cells % width <= ladders.highest_rungs[:, None]).ravel() * 1.0
    )
    solver.changeColsCost(scores.size, cells.ravel(), -scores.ravel())
    solver.changeColsIntegrality(scores.size, cells.ravel(), np.full(scores.size, whole, dtype=np.uint8))
    for row in cells:
        solver.addRow(1, 1, width, row, np.ones(width))
    for limit, capacity in enumerate(ladders.limits.capacities):
        under = loads.limits == limit
        costs = loads.costs[:, loads.columns[under]].T.ravel()
        solver.addRow(0, capacity, len(costs), cells[loads.groups[under]].ravel(), costs * 1.0)
    solver.run()
    return -(solver.getInfo().mip_dual_bound if whole else solver.getInfo().objective_function_value)


def knapsack_gap(count, racks, spanning, seed):
    ladders, weights = generated_groups(count, racks, spanning, seed=seed)
    accrued = accrued_of(weights)
    rungs = make_rule("linear-greedy").choose(Round(names(len(weights)), ladders, accrued, weights)).rungs
    scores = ladders.stakes.sum_by_group(
        ladders.values * (100 * weights / accrued)[ladders.stakes.agents, None]
    )
    scores -= scores[:, :1]
    return 1 - scores[np.arange(count), rungs].sum() / upper_bound(ladders, scores, whole=count < 500)


def greedy_gap(rounds, seed):
    """Of its shortcut, against the matrix, where most agents have several stakes."""
    ladders, _ = generated_groups(6, 3, seed=seed, rungs=4, largest=4)
    ladders = replace(
        ladders, stakes=replace(ladders.stakes, agents=ladders.stakes.agents % 6, agent_count=6)
    )
    accrued = accrued_of(np.ones(6), rounds) * ladders.values_at(np.zeros(6, dtype=int))
    least = log_nsw(accrued + ladders.values_at(np.zeros(6, dtype=int)))
    best = max(log_nsw(accrued + column) for column in ladders.matrix().T)
    with patch.object(alternatives, "MAX_COLUMNS", 0):
        found = make_rule("greedy").choose(Round(names(6), replace(ladders), accrued))
    return (best - log_nsw(accrued + found.values)) / (best - least)


def gaps():
    def show(label, found):
        print(
            f"{label:56}{len(found):4} rounds: mean {np.mean(found):.3%}, worst {max(found):.2%}", flush=True
        )

    print("The part of the best gain over rung 0 that is missed. For 1,000 groups, at most.")
    for spanning in (0, 1):
        for count, racks, rounds in ((12, 3, 50), (40, 3, 20), (200, 5, 8), (1_000, 50, 3)):
            label = f"{count:,} groups in {racks} racks" + spanning * ", the larger ones in two"
            show(label, [knapsack_gap(count, racks, spanning, seed) for seed in range(100, 100 + rounds)])
    for rounds in (0, 1, 50):
        show(
            f"Greedy, three stakes an agent, {rounds} rounds accrued",
            [greedy_gap(rounds, seed) for seed in range(200)],
        )


if __name__ == "__main__":
    {"speed": speed, "gaps": gaps}[sys.argv[1] if len(sys.argv) > 1 else "speed"](*sys.argv[2:])
