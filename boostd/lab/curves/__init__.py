"""Simulation at any wattage: generated curves, rooms of jobs that follow them, and the closed loop."""

from boostd.lab.curves.generator import KINDS, generate
from boostd.lab.curves.loop import CurveRun
from boostd.lab.curves.planned import simulate, two_levels
from boostd.lab.curves.room import RoomDevice, RoomJob, RoomLimit, SimulatedRoom, Worker, one_each
from boostd.lab.curves.scenario import CurveScenario
from boostd.lab.curves.shapes import SHAPES, make_room
from boostd.lab.curves.workload import CurveWorkload
from boostd.lab.curves.yardsticks import demand, even, oracle

__all__ = [
    "KINDS",
    "SHAPES",
    "CurveRun",
    "CurveScenario",
    "CurveWorkload",
    "RoomDevice",
    "RoomJob",
    "RoomLimit",
    "SimulatedRoom",
    "Worker",
    "demand",
    "even",
    "generate",
    "make_room",
    "one_each",
    "oracle",
    "simulate",
    "two_levels",
]
