"""One device as the promise sees it: what it counts as, and what its original limits are."""

import math

from tests.support.powercap import LONG
from tests.whole.devices import ENABLED, WINDOW
from tests.whole.knowledge import News
from tests.whole.virtual_time import scheduler

# boostd takes new devices all or none, so one that it has only just capped may still be put back.
_TAKING_SECONDS = 0.05


class Account:
    def __init__(self, host, device):
        self.host, self.device, self.name = host, device, f"{host.name}:{device.name}"
        self.may_be_released = False
        """The operator has asked for its original limits."""
        self.may_be_forgotten = False
        self.is_untouched = True
        """Its registers hold nothing of boostd's."""
        self.was_off = False
        """Its limits were switched off, or a GPU was reset, before boostd first wrote to it."""
        self.may_be_guessed = self.is_original_lost = False
        self.change = None
        """News of the last thing that another writer or the machine did to it."""
        self._capped_at = math.inf
        self._written, self._unread, self._fading = {}, set(), []
        self._joining, self._is_hidden = None, False
        self._lowest_firmware_watts = math.inf

    @property
    def is_held(self):
        """It is under the budget."""
        return scheduler.now > self._capped_at + _TAKING_SECONDS

    @property
    def most_base_watts(self):
        return max(map(self.device.base_watts, self.host.configs_read))

    @property
    def is_at_rest(self):
        """boostd has had time to make room for it, and to undo whatever else was done to it."""
        is_new = scheduler.now < self._capped_at + self.host.room.news_seconds
        return self.is_as_boostd_knows and not is_new

    @property
    def is_as_boostd_knows(self):
        return self.change is None or (not self._is_hidden and self.change.is_known)

    @property
    def settled_watts(self):
        """Its ceiling, but for a rise that boostd did not make and cannot know of yet."""
        watts = self.device.ceiling_watts
        if not self.device.is_present:
            watts = min(watts, self._lowest_firmware_watts)  # nothing can be read of it
        return min(watts, max(self._written.values())) if self._is_excused else watts

    @property
    def counted_watts(self):
        """A cap that was lowered counts at its old height until the wait is over."""
        self._fading = [(watts, until) for watts, until in self._fading if until > scheduler.now]
        watts = max([self.settled_watts, *(watts for watts, _ in self._fading)])
        if self._joining and not self._joining[1].is_known:  # a fleet has yet to make room for its base
            return max(0, watts - self._joining[0])
        return watts

    @property
    def originals(self):
        """The firmware's limits. Where those were off, a restore lifts them to the rating."""
        own = {file: self.device.firmware[file] for file in self.device.limit_files}
        lifted = {file: max(value, self.device.rated_watts * 1_000_000) for file, value in own.items()}
        return [own, lifted] if self.was_off else [own]

    @property
    def is_restored(self):
        registers, firmware = self.device.registers, self.device.firmware
        is_on = registers[ENABLED] or self.was_off
        has_window = registers.get(WINDOW) == firmware.get(WINDOW) or self.device.lock
        return self.device.limits in self.originals and bool(is_on and has_window)

    def before_outside_change(self, *files):
        if not self._is_excused:
            registers = self.device.registers
            self._written = {file: registers.get(file, 0) / 1e6 for file in self.device.limit_files}
            self._unread = set()
        self._unread |= {*files}
        self.change = News(self.host.room, self.host)
        self._is_hidden = bool(self.device.hang)
        self.was_off |= self.is_untouched and (ENABLED in files or self.device.is_gpu)

    def before_hang(self):
        """Nothing can be learnt of a device while calls to it hang."""
        self._is_hidden = not self.is_as_boostd_knows

    def before_mend(self):
        if self._is_hidden:
            self.before_outside_change()
        self._is_hidden = False

    def booted(self):
        self._is_hidden = False
        firmware = self.device.firmware
        self.is_untouched, self.was_off, self._fading = True, not firmware[ENABLED], []
        self.may_be_guessed = self.is_original_lost = False
        self._lowest_firmware_watts = min(self._lowest_firmware_watts, firmware[LONG] / 1e6)

    def was_read(self, file):
        self._unread.discard(file)

    def release(self):
        self._capped_at = math.inf

    def given_back(self):
        """That may have taken no write. A window that is locked stays as it is, and so becomes its own."""
        self.release()
        if self.is_restored:
            self.is_untouched = True
            self.device.firmware |= {file: us for file, us in self.device.registers.items() if file == WINDOW}

    def forgotten(self, was_in_reach):
        """Out of reach, it keeps boostd's caps, and its record may be gone."""
        if not self.is_untouched and not was_in_reach:
            self.release()
            self.may_be_guessed = True
        elif self.is_untouched or self.is_restored:
            self.given_back()

    def write(self, file, value):
        """One write by boostd. Returns whether it was a raise under the budget."""
        device, room = self.device, self.host.room
        ceiling_watts, settled_watts, before = (
            device.ceiling_watts,
            self.settled_watts,
            dict(device.registers),
        )
        device.write(file, value)
        if device.registers == before:
            return False
        if file in self.device.limit_files:
            self._written[file] = device.registers[file] / 1e6
        if self._gives_back(file):
            self.release()
            self.is_untouched = self.is_restored
            return False
        self.is_untouched = False
        if self.settled_watts < settled_watts and (self.is_held or not room.is_fleet):
            self._fading.append((settled_watts, scheduler.now + device.settle_seconds(self.host.config)))
        is_capped = device.registers[ENABLED] and len({*device.limits.values()}) == 1
        if is_capped and self._capped_at == math.inf:
            self._capped_at = scheduler.now
            self._joining = (device.ceiling_watts, News(room, self.host)) if room.is_fleet else None
        return self.is_held and device.ceiling_watts > ceiling_watts and self.settled_watts > settled_watts

    def _gives_back(self, file):
        if self.may_be_released or (self.may_be_forgotten and self.is_original_lost):
            return True
        originals = ({**self.device.firmware, **limits} for limits in self.originals)
        is_original = any(self.device.registers[file] == one[file] for one in originals)
        is_original = self.is_restored if file == ENABLED else is_original
        if self.may_be_forgotten and self.may_be_guessed:
            return self.device.registers[file] == self.device.rated_watts * 1_000_000 or is_original
        return is_original and (self.may_be_forgotten or not self.is_held)

    @property
    def _is_excused(self):
        """A lone host answers for what it has read. In a fleet, the other hosts have to hear of it too."""
        return not self.is_as_boostd_knows and bool(self._unread or self.host.room.is_fleet)
