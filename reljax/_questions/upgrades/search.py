"""Choose links within a budget: a model proposes them, and full evaluations decide as far as time allows.

Gains may grow as links are added, since two can help only together. So nothing is skipped for an earlier
gain, pairs are proposed beside single links, and a choice is then improved by taking links out and filling it
again.
"""

import itertools
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from reljax._questions.upgrades.scenarios import Scenarios
from reljax._structure.deadline import check_time

Choice = tuple[int, ...]
_SLACK = 1 + 1e-12  # on a budget, for costs such as 0.1 + 0.2
_NO_GAIN = 1e-12  # of the objective
_PAIR_SECONDS = 0.05  # modelled, to look for pairs at one step
_FOR_PAIRS = 200  # the heaviest scenarios, in which pairs are looked for


class Score(NamedTuple):
    """The objective, and 1 less that in its own right."""

    value: float
    complement: float
    twin_gains: np.ndarray | None = None  # (candidates,): exact ones, for those that run beside a link


class UpgradeSearch:
    """`best` is always a valid choice.

    `evaluations` is how many may be made beyond one for each chosen link.
    """

    def __init__(
        self,
        score: Callable[[Choice], Score],
        costs: np.ndarray,
        budget: float,
        evaluations: int,
        seconds: float,
    ) -> None:
        self._score, self.costs, self.budget = score, costs, budget * _SLACK
        self.evaluations, self.seconds, self.scores = evaluations, seconds, dict[frozenset[int], Score]()
        self.best: Choice = ()

    def score(self, choice: Choice) -> Score:
        if frozenset(choice) not in self.scores:
            self.scores[frozenset(choice)] = self._score(choice)
        return self.scores[frozenset(choice)]

    def gain(self, before: Choice, after: Choice) -> float:
        first, second = self.score(before), self.score(after)
        old, new = (
            (first.value, second.value) if first.value < 0.5 else (-first.complement, -second.complement)
        )
        return old - new if old - new > _NO_GAIN * abs(old) else 0.0

    def offer(self, choice: Choice) -> bool:
        if is_better := self.gain(self.best, choice) > 0:
            self.best = choice
        return is_better

    @property
    def has_time(self) -> bool:
        return len(self.scores) < self.evaluations and self.seconds > 0

    def cost(self, choice: Choice) -> float:
        return float(self.costs[list(choice)].sum())

    def exhaust(self) -> bool:
        """Try every choice to which nothing can be added, if they are few."""
        order, found = np.argsort(self.costs, kind="stable").tolist(), list[Choice]()
        waiting = [(0, Choice(), self.budget, np.inf)]
        for _ in range(30 * self.evaluations + 2 * len(order)):
            if not waiting or len(found) > max(self.evaluations, 1):
                break
            i, choice, room, cheapest_skipped = waiting.pop()
            if i == len(order) or self.costs[order[i]] > room:
                found += [choice] * bool(cheapest_skipped > room)
            else:
                cost = self.costs[order[i]]
                waiting += (
                    (i + 1, choice, room, min(cheapest_skipped, cost)),
                    (i + 1, (*choice, order[i]), room - cost, cheapest_skipped),
                )
        if waiting or len(found) > max(self.evaluations, 1):
            return False
        for choice in found:
            self.offer(choice)
        return True

    def search(self, model: Scenarios) -> None:
        steps = max(int(np.searchsorted(np.cumsum(np.sort(self.costs)), self.budget)), 1)
        self._fill(model, (), max(self.evaluations // (2 * steps), 1))
        # A dear link can be worth more than the cheap ones together.
        if np.ptp(self.costs) and self.seconds > 0:
            self.offer(self._fill(model, (), 0, by_ratio=False))
        while any(self.offer(choice) for choice in self._neighbours(model)):
            pass

    def _neighbours(self, model: Scenarios) -> Iterator[Choice]:
        best = self.best
        for width, size in ((0, 1), (0, 2), (8, 1), (len(self.costs), 1)):
            for gone, by_ratio in itertools.product(
                itertools.combinations(best, size), (True, False)[: 1 + bool(np.ptp(self.costs))]
            ):
                if not self.has_time:
                    return
                kept = tuple(link for link in best if link not in gone)
                yield self._fill(model, kept, min(width, self.evaluations - len(self.scores)), by_ratio, gone)
        for link in np.flatnonzero(self.costs <= self.budget).tolist():  # a start that no gain points to
            if self.has_time and link not in best:
                yield self._fill(model, (link,), 0)

    def _fill(
        self,
        model: Scenarios,
        choice: Choice,
        width: int,
        by_ratio: bool = True,
        barred: Collection[int] = (),
    ) -> Choice:
        """Add the best of the first `width` moves again and again.

        With a width of 0, the model alone decides.
        """
        for link in choice:
            model, self.seconds = model.with_link(link), self.seconds - model.seconds / 2
        while moves := self._moves(model, choice, by_ratio, barred, max(width, 1), bool(width)):
            worth = [self.gain(choice, choice + move) / self._price(move, by_ratio) for move in moves[:width]]
            for link in (move := moves[int(np.argmax(worth or [0]))]):
                model = model.with_link(link)
            choice += move
            if width:
                self.offer(choice)
        return choice

    def _price(self, move: Choice, by_ratio: bool) -> float:
        return max(self.cost(move), 1e-9 * self.budget, 1e-300) if by_ratio else len(move)

    def _moves(
        self,
        model: Scenarios,
        choice: Choice,
        by_ratio: bool,
        barred: Collection[int],
        count: int,
        is_scored: bool,
    ) -> list[Choice]:
        """The likeliest to be best, first.

        If the model sees no gain at all, there are only those to be tried.
        """
        check_time()
        (gains, changes), room = model.gains, self.budget - self.cost(choice)
        if is_scored and (exact := self.score(choice).twin_gains) is not None:
            gains = np.fmax(gains, exact)
        is_free, self.seconds = self.costs <= room, self.seconds - model.seconds
        is_free[[*choice, *barred]] = False
        free = np.flatnonzero(is_free)
        prices = np.maximum(self.costs, max(1e-9 * self.budget, 1e-300)) if by_ratio else np.ones(len(gains))
        ranked = free[np.lexsort((-changes[free], -(gains / prices)[free]))]
        worth: dict[Choice, float] = {(link,): gains[link] / prices[link] for link in ranked[:count].tolist()}
        light = model.heaviest(_FOR_PAIRS)
        tries = int(_PAIR_SECONDS / light.seconds) if self.seconds > 0 else 0
        firsts = free[np.argsort((gains - changes)[free], kind="stable")[:tries]]
        for first in firsts[changes[firsts] > 0].tolist():
            self.seconds -= light.seconds
            then = light.with_link(first).gains[0] * (is_free & (self.costs <= room - self.costs[first]))
            then[first] = 0
            second = int(np.argmax((then > gains) * (gains[first] + then) / (prices[first] + prices)))
            if then[second] > 1.5 * gains[second] and (second, first) not in worth:
                worth[first, second] = (gains[first] + then[second]) / (prices[first] + prices[second])
        moves = sorted(worth, key=lambda move: -worth[move])[: count + count // 4]
        if not moves or worth[moves[0]] > 0:
            return moves
        return [move for move in moves[: count * (count > 1)] if self.gain(choice, choice + move)]

    def in_order(self) -> Choice:
        """The best choice without links that add nothing, and if time allows, with the most useful first."""
        choice = self.best
        if len(choice) * (len(choice) + 3) / 2 > self.evaluations:
            return choice
        for link in reversed(choice):
            if not self.gain(rest := tuple(each for each in choice if each != link), choice):
                choice = rest
        ordered: Choice = ()
        while left := [link for link in choice if link not in ordered]:
            ordered += (
                max(left, key=lambda link: self.gain(ordered, (*ordered, link)) / self._price((link,), True)),
            )
        return ordered
