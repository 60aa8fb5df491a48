"""Finds the least ef at which a contender reaches a recall, on queries that are never timed."""

from dataclasses import dataclass

from contenders import CORES, Contender
from data import Data, K

TUNING_QUERIES = 1000
# A contender that needs more counts as not reaching the recall.
MOST_EF = 128 * K
# So does one that misses most neighbours at a fair ef, since trials of larger ones are slow.
FAIR_EF, HOPELESS_RECALL = 16 * K, 0.5
# Bisection stops at a step of one, or of this part of a large ef, where each trial is slow and a step changes little.
FINEST_STEP = 16


@dataclass
class Bracket:
    """The neighbouring efs on either side of a recall. Both are K if even that reaches it.

    One step of ef can be a tenth of the time, so the least ef that reaches a recall overshoots by luck. Giving
    `upper_share` of the queries the upper ef, and the rest the lower, would meet the recall exactly.
    """

    lower: int
    upper: int
    upper_share: float

    def mix(self, at_lower: float, at_upper: float) -> float:
        return at_lower + self.upper_share * (at_upper - at_lower)


class Tuner:
    def __init__(self, contender: Contender, data: Data) -> None:
        self.contender = contender
        self.data = data
        self.recalls: dict[int, float] = {}

    def recall(self, ef: int) -> float:
        if ef not in self.recalls:
            queries = slice(0, TUNING_QUERIES)
            _, found = self.contender.search(queries, ef, CORES)
            self.recalls[ef] = self.data.recall(queries, found)
        return self.recalls[ef]

    def bracket(self, target: float) -> Bracket | None:
        """Doubles ef until it reaches the target, then bisects. `None` if the target is out of reach."""
        lower = upper = K
        while self.recall(upper) < target:
            if upper >= MOST_EF or (upper >= FAIR_EF and self.recall(upper) < HOPELESS_RECALL):
                return None
            lower, upper = upper, 2 * upper
        if upper == K:
            return Bracket(K, K, upper_share=1.0)
        while upper - lower > max(1, lower // FINEST_STEP):
            middle = (lower + upper) // 2
            if self.recall(middle) < target:
                lower = middle
            else:
                upper = middle
        upper_share = (target - self.recall(lower)) / (self.recall(upper) - self.recall(lower))
        return Bracket(lower, upper, upper_share)
