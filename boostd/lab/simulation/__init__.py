"""The closed loop in virtual time: simulated applications, and the daemon's own allocator."""

from boostd.lab.simulation.workload import Workload

__all__ = ["Workload"]
