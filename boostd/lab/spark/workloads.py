"""The twelve workloads of the paper's Table 1, on generated data, and a light one for the demo.

pyspark is imported inside each, so that their names can be listed without it.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from boostd.lab.spark.data import Inputs


def _correlation(inputs: Inputs) -> None:
    from pyspark.ml.stat import Correlation

    points = inputs.points(20_000, 40)
    for method in ("pearson", "spearman"):
        Correlation.corr(points, "features", method).collect()


def _decision_tree(inputs: Inputs) -> None:
    from pyspark.ml.classification import DecisionTreeClassifier

    DecisionTreeClassifier(maxDepth=8, seed=0).fit(inputs.points(200_000, 24))


def _fp_growth(inputs: Inputs) -> None:
    from pyspark.ml.fpm import FPGrowth

    model = FPGrowth(minSupport=0.04, minConfidence=0.3).fit(inputs.baskets(40_000, 48))
    model.freqItemsets.cache().count()
    model.associationRules.count()


def _gradient_boosted_trees(inputs: Inputs) -> None:
    from pyspark.ml.classification import GBTClassifier

    GBTClassifier(maxIter=6, seed=0).fit(inputs.points(100_000, 8))


def _k_means(inputs: Inputs) -> None:
    from pyspark.ml.clustering import KMeans

    KMeans(k=10, maxIter=15, tol=0, seed=0).fit(inputs.points(70_000, 12))


def _linear_regression(inputs: Inputs) -> None:
    from pyspark.ml.regression import LinearRegression

    regression = LinearRegression(labelCol="target", solver="l-bfgs", maxIter=15, regParam=0.01, tol=0)
    regression.fit(inputs.points(300_000, 40))


def _als(inputs: Inputs) -> None:
    from pyspark.ml.recommendation import ALS

    ALS(rank=10, maxIter=8, numUserBlocks=16, numItemBlocks=16, seed=0).fit(inputs.ratings(400_000, 16))


def _naive_bayes(inputs: Inputs) -> None:
    from pyspark.ml.classification import NaiveBayes

    points = inputs.points(300_000, 72)
    for kind in ("multinomial", "gaussian"):
        NaiveBayes(modelType=kind).fit(points).transform(points).where("prediction = label").count()


def _svm(inputs: Inputs) -> None:
    from pyspark.ml.classification import LinearSVC

    LinearSVC(maxIter=15, regParam=0.01).fit(inputs.points(200_000, 12))


def _page_rank(inputs: Inputs) -> None:
    inputs.graph(400_000, 16).ops().staticPageRank(10, 0.15).vertices().count()


def _connected_components(inputs: Inputs) -> None:
    inputs.graph(500_000, 24).ops().connectedComponents().vertices().count()


def _triangle_counting(inputs: Inputs) -> None:
    inputs.graph(120_000, 36).ops().triangleCount().vertices().count()


def _steady(inputs: Inputs) -> None:
    """Equal tasks that draw random numbers. They need no SQL engine, which takes seconds to start."""
    tasks = 200
    random_rdds = inputs.context._jvm.org.apache.spark.mllib.random.RandomRDDs
    random_rdds.normalJavaRDD(inputs.context._jsc, tasks * inputs.scaled(400_000), tasks, 0).sum()


STEADY = "steady"
WORKLOADS: Mapping[str, Callable[[Inputs], None]] = MappingProxyType(
    {
        "Correlation": _correlation,
        "DecisionTree": _decision_tree,
        "FPGrowth": _fp_growth,
        "GradientBoostedTrees": _gradient_boosted_trees,
        "KMeans": _k_means,
        "LinearRegression": _linear_regression,
        "ALS": _als,
        "NaiveBayes": _naive_bayes,
        "SVM": _svm,
        "PageRank": _page_rank,
        "ConnectedComponents": _connected_components,
        "TriangleCounting": _triangle_counting,
        STEADY: _steady,
    }
)
TABLE_1 = tuple(name for name in WORKLOADS if name != STEADY)
