"""No write takes the caps over the budget, whatever fails, whatever changes and wherever the process dies."""

import errno
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from boostd.power import CapController, Levels, OriginalLimitsFile, Sysfs
from tests.support.powercap import LONG, SHORT, XEON, add_packages

PACKAGES = 4
LEVELS = Levels(30, 130)
WINDOW = "constraint_0_time_window_us"
NAMES = [f"package-{index}" for index in range(PACKAGES)]
OWNERS = dict.fromkeys(NAMES, "app")
PACKAGE = st.integers(0, PACKAGES - 1)

# What becomes of each of the coming writes and reads, in order.
WRITE_FATES = st.lists(
    st.sampled_from(["ok"] * 5 + ["refused", "dropped", "late error", "die", "die after"]), max_size=16
)
READ_FATES = st.sets(st.integers(0, 60), max_size=3).map(
    lambda failing: [n not in failing for n in range(61)]
)
WATTS = st.sampled_from([30, 130]) | st.floats(30, 130)
BUDGETS = st.sampled_from([220, 320, 320]) | st.floats(PACKAGES * 30, PACKAGES * 130)
CHANGES = [{WINDOW: 27_983_872}, {SHORT: 200_000_000}, {"enabled": 0}, {LONG: 9_000_000, SHORT: 9_000_000}]
GROUPS = st.permutations(NAMES).flatmap(
    lambda names: st.sampled_from(
        [[], [names[:1]], [names[:2]], [[name] for name in names], [names[:3], names[3:]]]
    )
)
WISHES = GROUPS.flatmap(lambda groups: st.tuples(*(st.tuples(st.just(group), WATTS) for group in groups)))


class Killed(BaseException):
    pass


class Hardware(Sysfs):
    """Registers behind a faulty bus, on a virtual clock. A lowered limit acts after three time windows."""

    def __init__(self, root):
        super().__init__(root)
        add_packages(root, PACKAGES)
        self.now, self.boots, self.budget_watts = 0.0, 0, 320
        self.write_fates, self.read_fates = [], []
        self.gone, self.stuck_files = set(), {}
        self.reboot(165)

    def reboot(self, firmware_watts):
        self.boots += 1
        (self.root / "boot_id").write_text(f"boot {self.boots}")
        self.firmware = {**XEON, LONG: firmware_watts * 1_000_000, SHORT: firmware_watts * 1_200_000}
        self.zones = [{**self.firmware, "name": name} for name in NAMES]
        self._fading = []

    def sleep(self, seconds):
        self.now += seconds
        self._fading = [
            (index, value, at)
            for index, value, at in self._fading
            if at + 3 * self.zones[index][WINDOW] / 1e6 > self.now + 1e-9
        ]

    def limits_watts(self, settled_only=False):
        """A package with no zone, or whose zone is off, has no cap: it may draw at least the highest."""
        total_uw = 0
        for index, zone in enumerate(self.zones):
            fading = [value for where, value, _ in self._fading if where == index and not settled_only]
            values = [] if index in self.gone else [zone[LONG], zone[SHORT], *fading]
            total_uw += max(*values, 0, 130e6 * (index in self.gone or not zone["enabled"]))
        return total_uw / 1e6

    def read(self, path):
        index = self._index(path)
        if "window" not in path.name and self.read_fates and not self.read_fates.pop(0):
            raise OSError(errno.ENODATA, "")
        if path.name not in self.zones[index]:
            raise OSError(errno.ENOENT, "")
        return str(self.zones[index][path.name])

    def write(self, path, value):
        index, before_watts = self._index(path), self.limits_watts()
        fate = self.stuck_files.get((index, path.name)) or (self.write_fates or ["ok"]).pop(0)
        if fate in ("ok", "late error", "die after"):
            if path.name in (LONG, SHORT):
                self._fading.append((index, self.zones[index][path.name], self.now))
                value -= value % 125_000
            self.zones[index][path.name] = value
        assert self.limits_watts() <= max(before_watts, self.budget_watts) + 1e-6, "over the budget"
        if fate in ("refused", "late error"):
            raise OSError(errno.ENODATA, "")
        if fate.startswith("die"):
            raise Killed

    def _index(self, path):
        if (index := int(path.parent.name.rpartition(":")[2])) in self.gone:
            raise OSError(errno.ENOENT, "")
        return index


class Machine(RuleBasedStateMachine):
    controller = CapController

    @initialize()
    def start(self):
        self.folder = Path(tempfile.mkdtemp()).resolve()
        self.hardware = Hardware(self.folder / "sys")
        self.has_changed_unseen = False
        self.restart([], [])

    @rule(wishes=WISHES, budget_watts=BUDGETS, write_fates=WRITE_FATES, read_fates=READ_FATES)
    def move_with_faults(self, wishes, budget_watts, write_fates, read_fates):
        hardware = self.hardware
        # No controller can count a change that it is not allowed to read.
        hardware.write_fates, hardware.read_fates = write_fates, [] if self.has_changed_unseen else read_fates
        hardware.budget_watts = budget_watts
        try:
            is_within = self.caps.set_caps(wishes, budget_watts)
        except Killed:
            return self.restart(write_fates, [])
        self.has_changed_unseen = False
        if is_within:
            assert hardware.limits_watts(settled_only=True) <= budget_watts + 1e-6, "over the budget"
        else:
            assert not any(entry.boosted for entry in self.caps.managed.values())
        for group, cap_watts in wishes:
            entries = [self.caps.managed[name] for name in group]
            caps = {e: max(e.cap_watts, e.base_watts) if e.verified else e.base_watts for e in entries}
            most_watts = max(caps.values())
            assert all(watts == entry.in_range(most_watts) for entry, watts in caps.items()), "all or none"
            assert most_watts <= max(cap_watts, self.caps.levels.base_watts)
        return None

    @rule(base_watts=st.sampled_from([30, 50, 79]), budget_watts=BUDGETS, write_fates=WRITE_FATES)
    def change_the_base(self, base_watts, budget_watts, write_fates):
        hardware = self.hardware
        hardware.write_fates, hardware.read_fates, hardware.budget_watts = write_fates, [], budget_watts
        try:
            self.caps.set_levels(Levels(base_watts, 130), budget_watts)
        except Killed:
            self.restart(write_fates, [])

    @rule(wishes=WISHES, budget_watts=BUDGETS)
    def move(self, wishes, budget_watts):
        self.move_with_faults(wishes, budget_watts, [], [])

    @rule(write_fates=WRITE_FATES, read_fates=READ_FATES)
    def restart(self, write_fates, read_fates):
        hardware = self.hardware
        hardware.write_fates, hardware.read_fates = write_fates, read_fates
        self.has_changed_unseen = True
        while True:
            file = OriginalLimitsFile(self.folder)
            self.caps = self.controller(hardware, LEVELS, file, lambda: hardware.now, hardware.sleep)
            with suppress(Killed):
                return self.caps.take(OWNERS, budget_watts=hardware.budget_watts)

    @rule(firmware_watts=st.sampled_from([120, 165, 250]), write_fates=WRITE_FATES, read_fates=READ_FATES)
    def reboot(self, firmware_watts, write_fates, read_fates):
        self.hardware.reboot(firmware_watts)
        self.restart(write_fates, read_fates)

    @rule(
        index=PACKAGE,
        files=st.sampled_from([[LONG], [SHORT], [WINDOW], [LONG, SHORT, WINDOW, "enabled"]]),
        fate=st.sampled_from(["refused", "dropped"]),
    )
    def lock_or_drop_writes(self, index, files, fate):
        self.hardware.stuck_files = {(index, file): fate for file in files}

    @rule()
    def mend(self):
        self.hardware.stuck_files = {}

    @rule(index=PACKAGE)
    def take_a_package_offline_or_bring_it_back(self, index):
        hardware, self.has_changed_unseen = self.hardware, True
        if index in hardware.gone and hardware.zones[index][LONG] != hardware.firmware[LONG]:
            hardware.zones[index]["enabled"] = 0
        hardware.gone = set() if index in hardware.gone else {index}

    @rule(index=PACKAGE, change=st.sampled_from(CHANGES))
    def write_as_another_program(self, index, change):
        if self.caps.managed[NAMES[index]].is_seen:
            self.hardware.zones[index].update(change)
            self.has_changed_unseen = True

    @rule(seconds=st.sampled_from([0.01, 5]))
    def wait(self, seconds):
        self.hardware.sleep(seconds)

    def teardown(self):
        """Once the faults end, power flows again, and this boot's original limits have survived it all."""
        hardware = self.hardware
        hardware.gone, hardware.stuck_files = set(), {}
        try:
            self.restart([], [])
            self.move([(NAMES[:1], 130), (NAMES[1:3], 72.5)], 320)
            unreadable = {name for name, entry in self.caps.managed.items() if entry.original.is_guess}
            first_watts, *others_watts = (zone[LONG] / 1e6 for zone in hardware.zones)
            assert others_watts == [72.5, 72.5, 30]
            assert NAMES[0] in unreadable or first_watts == min(130, hardware.firmware[LONG] / 1e6)
            hardware.budget_watts = float("inf")
            assert not self.caps.give_back()
            for zone in hardware.zones:
                assert zone["name"] in unreadable or zone == {**hardware.firmware, "name": zone["name"]}
        finally:
            shutil.rmtree(self.folder)


def test_the_budget_holds_after_every_write():
    run_state_machine_as_test(
        Machine, settings=settings(max_examples=60, stateful_step_count=40, phases=["generate"])
    )


class Impatient(CapController):
    def wait_until_settled(self):
        pass


class Trusting(CapController):
    def counted_watts(self, entry):
        return entry.written_watts


class BlindToWindows(CapController):
    def _wait_seconds(self, entry):
        return 1


@pytest.mark.parametrize("flawed", [Impatient, Trusting, BlindToWindows])
def test_the_property_catches_a_flawed_controller(flawed):
    machine = type("Flawed", (Machine,), {"controller": flawed})
    options = settings(max_examples=100, phases=["generate"], report_multiple_bugs=False)
    with pytest.raises(AssertionError, match="over the budget"):
        run_state_machine_as_test(machine, settings=options)
