"""Replay, closed-loop simulation, experiments, Spark logs and workloads."""
