"""Keeps state with the application that it belongs to, as applications come, go and come back."""

from collections.abc import Callable
from dataclasses import dataclass

from boostd.allocation.state.columns import AppColumns, PerApp, gather, newcomers, scatter

DEPARTED_KEPT = 256


@dataclass(frozen=True, eq=False)
class KnownApps:
    present: AppColumns
    departed: AppColumns
    """The latest to leave come first."""


class AppState:
    """Orders the columns of `parts` by `names`, and puts those of the departed aside."""

    def __init__(self, parts: dict[str, PerApp], departed_kept: int, *, strict: bool = False) -> None:
        """Many that leave at once may be back after an outage. Unless `strict`, as many as were present
        are therefore kept, beyond `departed_kept`, until new names push them out.
        """
        self.names: tuple[str, ...] = ()
        self._parts, self._departed_kept, self._strict = parts, departed_kept, strict
        self._departed = self.newcomers(())
        self._blank = self.newcomers(("",))
        self._loaded: KnownApps | None = None

    def newcomers(self, names: tuple[str, ...]) -> AppColumns:
        return newcomers(self._parts, names)

    def save(self) -> KnownApps:
        return self._loaded or KnownApps(AppColumns(self.names, gather(self._parts)), self._departed)

    def load(self, known_apps: KnownApps) -> None:
        """Nobody in these counts as having left until `settle`, so the names may still be on their way."""
        self._loaded = known_apps
        self.set_apps(self.names)

    def settle(self) -> None:
        """Call before the parts change."""
        self._loaded = None

    def set_apps(self, names: tuple[str, ...], former_name: Callable[[int], str] | None = None) -> None:
        """`former_name` gives what an earlier release kept a name's state under, from its index."""
        if names == self.names and self._loaded is None:
            return
        before = self.save()
        others = before.departed.followed_by(self._blank)
        blank = len(before.present.names) + len(before.departed.names)
        absent = {name: index for index, name in enumerate(before.present.names + before.departed.names)}
        picks = [absent.pop(name, blank) for name in names]
        if former_name and self._loaded:
            picks = [absent.get(former_name(n), at) if at == blank else at for n, at in enumerate(picks)]
        scatter(self._parts, before.present.take(picks, others).arrays)
        room = max(len(before.present.names), len(before.departed.names) - picks.count(blank))
        kept = self._departed_kept if self._strict else max(self._departed_kept, room)
        self.names, self._departed = names, before.present.take([*absent.values()][:kept], others)
        for label, part in self._parts.items():
            for name in part.LOST_ON_LEAVING:
                self._departed.arrays[f"{label}.{name}"][...] = self._blank.arrays[f"{label}.{name}"]
