"""Seeded, generated inputs for the workloads.

Tables are made of SQL expressions, so that every task runs in the JVM and none in a Python worker.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

_FEATURES = 20


@dataclass(frozen=True)
class Inputs:
    """`scale` multiplies the rows. Each method's `partitions` is the number of tasks in a stage."""

    context: Any  # a SparkContext
    scratch: Path
    scale: float = 1.0

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))

    def table(self, rows: int, partitions: int, *columns: str) -> Any:
        from pyspark.sql import SparkSession

        session = SparkSession(self.context)
        session.conf.set("spark.sql.shuffle.partitions", partitions)
        return session.range(0, self.scaled(rows), 1, partitions).selectExpr(*columns)

    def points(self, rows: int, partitions: int) -> Any:
        """Features in [0, 1), a noisy linear `target`, and a `label` that says if it is above its mean."""
        from pyspark.ml.feature import VectorAssembler

        names = [f"x{index}" for index in range(_FEATURES)]
        # Spark adds the partition's number to a seed, so near seeds would repeat each other's draws.
        draws = [f"rand({1000 * index}) AS {name}" for index, name in enumerate(names, start=1)]
        signal = " + ".join(f"({name} - 0.5) / {index}" for index, name in enumerate(names, start=1))
        table = self.table(rows, partitions, *draws).selectExpr("*", f"{signal} + randn(0) / 5 AS target")
        table = VectorAssembler(inputCols=names, outputCol="features").transform(table)
        return table.selectExpr("features", "target", "double(target > 0) AS label").cache()

    def baskets(self, rows: int, partitions: int) -> Any:
        """Up to twelve items each, of which a few are common and most are rare."""
        items = ", ".join(f"int(pow(rand({1000 * index}), 3) * 500)" for index in range(12))
        return self.table(rows, partitions, f"array_distinct(array({items})) AS items").cache()

    def ratings(self, rows: int, partitions: int) -> Any:
        user = f"int(rand(1000) * {self.scaled(rows // 40)}) AS user"
        item = "int(pow(rand(2000), 2) * 2000) AS item"
        table = self.table(rows, partitions, user, item)
        return table.selectExpr("*", "float(1 + (user % 7 + item % 5) / 2.5) AS rating").cache()

    def graph(self, edges: int, partitions: int) -> Any:
        """A GraphX graph with a few hubs. GraphX has no Python API, so this is a handle into the JVM."""
        path = self.scratch / f"edges-{edges}.txt"
        if not path.exists():
            ends = np.random.default_rng(0).random((self.scaled(edges), 2)) ** [1, 2]
            np.savetxt(path, ends * self.scaled(edges // 8), fmt="%d")
        spark = self.context._jvm.org.apache.spark
        memory = spark.storage.StorageLevel.MEMORY_ONLY()
        return spark.graphx.GraphLoader.edgeListFile(
            self.context._jsc.sc(), f"file:{path}", True, partitions, memory, memory
        )
