"""Every constant of the curve learner and of the floor: first those that were fitted, then those set by hand.

`python benchmarks/fit_curves.py fit` fits on generated rooms alone. Those in `CurveTuning` can be passed in.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class CurveTuning:
    """An elasticity is the slope of log speed against log cap: at 1, speed is in proportion to the cap."""

    low_elasticity: float = 0.99
    high_elasticity: float = 0.4
    """Expected of a held-back package, at the lowest and at the highest cap, before any evidence."""
    shared_deviation: float = 0.2
    """Of each term by which all the applications' elasticities depart from that together."""
    own_deviation: float = 0.28
    """Of each term by which one application departs from the others."""
    phase_deviation: float = 0.27
    """Of the elasticity of one phase, around its application's, before any evidence."""

    phase_seconds: float = 43.0
    """The expected length of a phase."""
    pace_jump: float = 0.61
    """The deviation of the change in log pace from one phase to the next."""
    pace_drift: float = 0.22
    """Its drift within a phase over one round, as a share of the noise in its counts."""

    draw_deviation: float = 0.0067
    """The least relative error in the draw that is expected of a held-back package."""
    tilt_deviation: float = 0.088
    """Of the slope of log(draw / cap) against log cap, in a held-back package, before any evidence."""
    new_need_chance: float = 0.42
    """That a new phase needs a wattage unlike the application's earlier ones."""
    hunger_odds: float = 3.7
    """The odds that such a phase could use more than the highest cap."""
    headroom: float = 0.022
    """Power is valued this far past the need, as a share of the range, so that a rise in need shows."""

    # These two were fitted, and then changed by hand.
    curiosity: float = 0.6
    """What a move is worth for what it will teach, per deviation of log speed that it should settle."""
    move_cost: float = 0.006
    """A cap moves only to gain this share of a round's work."""

    # From here on they were set by hand. Those of this class were tried at a few values on generated rooms.
    caution: float = 1.0
    """The floor counts a speed as this many deviations under its estimate."""
    doubt_apart: float = 0.3
    known_doubt_apart: float = 0.65
    """The share of that doubt which no move the other way cancels, before a curve is known and after."""
    foiling: float = 2
    """A lesson is worth the share of long moves that have not been foiled, to this power."""
    noise_doubt: float = 0.35
    """More doubt about the elasticity, for each unit of variance in a round's count."""
    noise_distrust: float = 4
    """What counts teach is divided by 1 plus this times their variance over a round."""
    restless_doubt: float = 2
    """The use of watts above the need, per share of rounds past RESTLESS_FROM in which the draw jumps."""
    familiarity: float = 2
    """How fast `new_need_chance` falls with the share of rounds in which the draw jumps."""
    short_job_rounds: float = 60
    """Where jobs come and go, one of this age is half as worth learning about as an old one."""
    faint_jump: float = 0.1
    """So small a chance of a jump in pace is ignored, or such chances would add up to a restart."""
    forgiveness: float = 1.5
    """The debt that a cut is expected to settle, per deviation that it should teach."""
    revised_rounds: float = 60
    """For how long what is learnt revises the accounts of the rounds before."""
    floor_aim: float = 0.8
    """The share of `max_slowdown` that is spent freely, since a debt is only resisted once it has grown."""
    floor_give: float = 0.015
    """A debt of this share of an application's time doubles what its speed is worth."""
    floor_first_rounds: float = 50
    floor_rounds: float = 300
    """That time is its age plus the first of these, and at most the second."""
    churn_first_rounds: float = 3
    """In place of the first, where jobs come and go."""
    credit_rounds: float = 10
    """The most work that it can be ahead by, and later give back."""
    young_allowance: float = 0.02
    young_price: float = 150
    """What the worst case may cost it for each round of its age, and the price of going past that."""
    young_rounds: float = 15
    """Until about this age, its accounts assume that worst case too."""
    haste_to_age: float = 5
    """Where no jobs come and go, a round counts as this many towards both."""
    keeps_pace: float = 0.7
    """How far an application's groups wait for the slowest: 0 not at all, and 1 as at a barrier."""
    need_chance: float = 0.3
    need_margin: float = 1.05
    """A device of a group gets the watts that it has this chance of using, times this margin."""
    midway_odds: float = 2.6
    """That a phase begins within a round and not at its edge, in the units of the draw's likelihood."""
    most_gap: float = 0.8
    """How far under its usual line, in logs, a device can be found to be held back."""
    idle_gaps: float = 3
    least_gap_rounds: float = 1.74
    long_memory: float = 70
    """These three say when an application is idle, as with two rungs."""


TUNING = CurveTuning()

# Sizes. The first three are part of the stored form.
CELLS = 20  # the grid has one more point than this, evenly spaced in watts, whatever the size of a step
SHARED_TERMS = 10
OWN_TERMS = 4
MAX_STEPS = 500
USUAL_RANGE = 4.0  # the terms are laid out for a highest cap of this many times the lowest
SAME_RANGE = 1.5  # a curve outlives a change in its devices' ends by up to this factor
ROUNDING = 1e-9

# The draw of a device that is held back
USUAL_USE, USE_DEVIATION = 0.94, 0.05  # packages have been measured at 83 to 100% of their caps
LEAST_FOLLOWING, MOST_FOLLOWING = 0.3, 1.2  # a draw follows a move if it changes by this much of it, in logs
LARGEST_LESSON = 0.13  # a reading further from the line teaches a gap instead
READINGS_REMEMBERED = 20
MOST_HELD_USE = 1.02  # a draw of more of the cap than this is the least that the device can draw
USE_SPREAD = 0.015  # by how much a phase's use of its cap departs from the line
# The noise follows this quantile of the squared changes, which for normal noise lies at this many variances.
NOISE_QUANTILE, NOISE_AT_QUANTILE, NOISE_STEP = 0.4, 0.275, 0.3
SURPRISE = 6  # a squared change of this many variances is more than noise
CLEAR_SURPRISE = 16  # and this many can teach a gap, or tell of a new phase that may not have it
LEAST_RESPONDING = 0.08  # a draw that changes by less of a move than this shows no gap
MOST_GAP_LESSONS = 5
GAP_FURTHER = 0.12  # by how much the gap may widen between a move's lower cap and its higher
GAP_ROUNDS, GAP_KEPT = 60, 0.8  # a gap fades over so many rounds, and a new phase keeps this much of it
UNREST_TO_HALVE, MOST_UNREST, UNREST_KEPT = 30, 200, 0.4  # recent surprises weaken the lesson of a gap

# The need
NEEDS_REMEMBERED = 10  # in phases
IDLE_CELLS = 2  # draws further under the lowest cap than this all say the same
RESTLESS_FROM, RESTLESS_ROUNDS = 0.3, 30
HELD_WITHIN_CELLS = 0.25  # a device whose need is this close under its cap is held back
HELD_SLOPE = 0.1  # a profile's stretch whose draw rises by less than this share of a rise is not held back

# Hidden need
MAYBE_HELD, SHARED_MAYBE_HELD = 0.5, 0.3  # a draw above this share of its cap may be held back
ROUNDS_TO_RETRY, RETRY_RAISE = 15, 1.2  # so a raise is tried now and then
RETRY_HASTE = 6  # and so much sooner again, on a device that is sure to hide its need
LEAST_MOVE, WELL_UNDER = 0.03, 0.08  # in logs: a move that is a test, and a draw that does not look held
FIRST_TESTS, FIRST_SHARED_FOLLOWING = 0.1, 0.1  # the squared moves that a guess is worth, and the guess
HARMLESS_FOLLOWING, SURE_FOLLOWING = 0.03, 0.17  # the shares of a move that such draws follow
LEAST_HIDDEN_CHANCE, MOST_HIDDEN_CHANCE = 0.02, 0.6  # under 1, or no cut would ever test it
HIDDEN_DEVIATION, MOST_HIDDEN_ELASTICITY = 0.2, 3  # of the elasticity just above the need
HIDDEN_SHRINK = 0.5  # so many deviations are taken off its estimate
HIDDEN_MARGIN = 1.25  # and what is left is multiplied by this, since its shape is a guess
HIDDEN_REACH = 0.4  # the rise in log cap over which it fades
CURVE_ERROR = 0.3  # of what the curve makes of the same move
STEADY_BELOW = 0.3  # a round with a higher chance of a new phase is no test
ROUNDS_TO_TEST, LEAST_HIDDEN_LOSS = 10, 0.008  # a cut that may cost so much is tested after so many rounds
LEAST_TAUGHT = 0.2  # if that doubt is this share of the variance of a round's count
LEAST_TEST_CELLS, TEST_WORTH = 0.7, 0.3  # the least raise that is a test, and its worth as a lesson

# Counts
LEAST_SPAN = 3  # a span holds this many lumps of tasks, or else this many rounds
EVEN_ROUNDS_OF_NO_LUMP = 6
LATENESS_KEPT = 0.998
ERRORS_TO_BE_LATE = 0.7  # counts are prompt unless they follow the earlier move by this many standard errors
LEAST_RESPONSE = 0.05  # and by more than this share of what is usual
FIRST_MOVES = 0.01  # counts are taken to follow moves until their squares, in log speed, pass this
JUMP_SPANS_REMEMBERED = 100
JUMP_WIDENING = 4

# The curve
TRUST_DEVIATION = 0.5
MEMORY_SECONDS, ROUNDS_TO_FORGET = 3600.0, 3
FIRST_NOISE, LEAST_NOISE, MOST_NOISE = 0.1, 0.01, 2.0
NOISE_SPANS_REMEMBERED, NOISE_HASTE = 15, 2  # the first spans count this many times, to leave the guess soon
PHASES_REMEMBERED = 3
MOST_PHASE_VARIANCE = 2
SPANS_BEFORE_THE_FIRST = 5
LEAST_RISE, MOST_RISE = 1e-3, 0.7  # in log speed over a cell: power never slows work, and no cell doubles it
PRECISION_TO_KNOW = 10.0  # an error of about 0.3 in the elasticity, where counts begin to outweigh the prior
MOVES_TO_KNOW = 0.2  # the squared moves, in logs, that would give that if counts varied by 10%
MOST_UNEVENNESS = 0.7

# Moves and the floor
NOISE_OF_A_MOVE = 6  # in rounds' variances: those on both sides, and more for a pace that may change
LONG_MOVES_REMEMBERED = 5
RAISES_REMEMBERED = 10
MOST_WAIT_SHARE = 0.5  # a longer wait is a cap that failed to move, which should be tried again
IDLE_GAIN = 1e-3  # enough for an idle application to get the watts that nobody else can use
LEAST_PART = 1e-3  # so that an application on a device, however little, has some say and some weight
ARRIVAL_ROUNDS = 400  # for which the coming of a job is remembered
FIRST_ARRIVALS = 2  # so many say nothing of how long jobs stay: the device by itself, and then its first job
WORST_ELASTICITY = 1.5  # some of a cap goes on what runs anyway, so speed can fall faster than it
MOST_DEBT = 20  # in rounds; one that nothing can repay must not outweigh all else
MOST_EXPOSURE = 3  # in rounds; doubt about moves long past cancels none about new ones
