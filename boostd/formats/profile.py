"""A profile: an application's work, in order, and how long each stretch takes at each level."""

from dataclasses import dataclass

from boostd.arrays import Floats


@dataclass(frozen=True, eq=False)
class Profile:
    app: str
    tasks: Floats
    base_seconds: Floats
    boost_seconds: Floats
