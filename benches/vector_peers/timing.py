"""The timed passes. The contenders take turns on the same queries, which none of them has seen before."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any

from contenders import Contender, ExactSearch
from data import Data, K, UnseenQueries
from tuning import MOST_EF, TUNING_QUERIES, Bracket, Tuner

RECALLS = (0.95, 0.99)
# Untimed searches for tuning queries that open a contender's turn, since the others have emptied the caches.
LEAD_IN = 100

# The sizes are the largest that fit into a set's 10,000 queries, with DEFAULT_ROUNDS.
DEFAULT_ROUNDS = 9
PASS = 150
CURVE_POINTS, CURVE_PASS = 3, 100
# The plot's other points are timed after every third round, so that a drift in speed does not bend the curves.
CURVE_EVERY = 3
THREAD_ROUNDS, THREAD_PASS = 5, 260
EXACT_QUERIES = 50


def queries_needed(rounds: int) -> int:
    at_recalls = rounds * len(RECALLS) * 2 * PASS
    curves = math.ceil(rounds / CURVE_EVERY) * CURVE_POINTS * CURVE_PASS
    return TUNING_QUERIES + at_recalls + curves + THREAD_ROUNDS * 2 * THREAD_PASS + EXACT_QUERIES


@dataclass
class Pass:
    seconds_per_query: float
    recall: float


class Race:
    """The measurements on one data set. Each returns plain values, which are saved as JSON."""

    def __init__(self, contenders: dict[str, Contender], data: Data) -> None:
        self.contenders = contenders
        self.data = data
        self.unseen = UnseenQueries(TUNING_QUERIES, len(data.queries))
        self.tuners = {name: Tuner(contender, data) for name, contender in contenders.items()}
        # For each contender, the recalls that it reaches.
        self.brackets: dict[str, dict[float, Bracket]] = {
            name: {target: bracket for target in RECALLS if (bracket := tuner.bracket(target))}
            for name, tuner in self.tuners.items()
        }
        # For each contender and ef, the seconds per query of every pass on one thread.
        self.seconds: dict[str, dict[int, list[float]]] = {name: defaultdict(list) for name in contenders}

    def turns(self, round_number: int) -> Iterator[str]:
        """The contenders that reach any recall, each after its lead-in. They take turns at going first."""
        names = [name for name in self.contenders if self.brackets[name]]
        first = round_number % max(1, len(names))
        start = round_number * LEAD_IN % TUNING_QUERIES
        for name in names[first:] + names[:first]:
            ef = max(bracket.upper for bracket in self.brackets[name].values())
            self.contenders[name].search(slice(start, start + LEAD_IN), ef, 1)
            yield name

    def run(self, name: str, queries: slice, ef: int, threads: int = 1) -> Pass:
        seconds, found = self.contenders[name].search(queries, ef, threads)
        if threads == 1:
            self.seconds[name][ef].append(seconds / len(found))
        return Pass(seconds / len(found), self.data.recall(queries, found))

    def at_recalls(self, rounds: int) -> dict[str, dict[str, Any]]:
        """For each recall and each contender that reaches it, its rate in every round."""
        mixed: dict[tuple[float, str], list[Pass]] = defaultdict(list)
        for round_number in range(rounds):
            lower_queries = {target: self.unseen.take(PASS) for target in RECALLS}
            upper_queries = {target: self.unseen.take(PASS) for target in RECALLS}
            for name in self.turns(round_number):
                for target, bracket in self.brackets[name].items():
                    lower = self.run(name, lower_queries[target], bracket.lower)
                    upper = self.run(name, upper_queries[target], bracket.upper)
                    seconds = bracket.mix(lower.seconds_per_query, upper.seconds_per_query)
                    mixed[target, name].append(Pass(seconds, bracket.mix(lower.recall, upper.recall)))
            if round_number % CURVE_EVERY == 0:
                self.time_curves(round_number)

        results: dict[str, dict[str, Any]] = {str(target): {} for target in RECALLS}
        for (target, name), passes in mixed.items():
            results[str(target)][name] = {
                "ef": self.brackets[name][target].upper,
                "rates": [1 / each.seconds_per_query for each in passes],
                "recall": fmean(each.recall for each in passes),
            }
        return results

    def time_curves(self, round_number: int) -> None:
        """Times an ef below, one between and one above those of the recalls."""
        passes = [self.unseen.take(CURVE_PASS) for _ in range(CURVE_POINTS)]
        for name in self.turns(round_number):
            uppers = [bracket.upper for bracket in self.brackets[name].values()]
            low, high = min(uppers), max(uppers)
            efs = [max(K, low // 2), math.isqrt(low * high), min(MOST_EF, 2 * high)]
            for queries, ef in zip(passes, efs, strict=True):
                self.run(name, queries, ef)

    def curves(self) -> dict[str, list[dict[str, float]]]:
        """The recall and median rate of every ef that has been timed so far."""
        return {
            name: [
                {"ef": ef, "recall": self.tuners[name].recall(ef), "rate": 1 / median(seconds)}
                for ef, seconds in sorted(timings.items())
            ]
            for name, timings in self.seconds.items()
            if timings
        }

    def two_threads(self) -> dict[str, float]:
        """The speed on two threads against one, at the highest recall.

        Two virtual cores can be one real core for a while, which the peers' figures then show.
        """
        gains: dict[str, list[float]] = defaultdict(list)
        for round_number in range(THREAD_ROUNDS):
            for_one = self.unseen.take(THREAD_PASS)
            for_two = self.unseen.take(THREAD_PASS)
            for name in self.turns(round_number):
                if bracket := self.brackets[name].get(max(RECALLS)):
                    one = self.run(name, for_one, bracket.upper)
                    two = self.run(name, for_two, bracket.upper, threads=2)
                    gains[name].append(one.seconds_per_query / two.seconds_per_query)
        return {name: median(ratios) for name, ratios in gains.items()}

    def exact(self, scans: dict[str, ExactSearch]) -> dict[str, dict[str, Any]]:
        """The rate of each exact search, one query a call, and their recall."""
        passes: dict[str, list[Pass]] = defaultdict(list)
        for _ in range(EXACT_QUERIES):
            query = self.unseen.take(1)
            for name, scan in scans.items():
                seconds, found = scan(query)
                passes[name].append(Pass(seconds, self.data.recall(query, found)))
        return {
            name: {"rates": [1 / each.seconds_per_query for each in own], "recall": fmean(each.recall for each in own)}
            for name, own in passes.items()
        }
