"""From zones above the limit to clusters, so that one event is one alarm.

An area stays in its cluster for `grace` periods after it was last in a zone above the limit. A zone
that overlaps or borders such an area is the same event, and the cluster grows by it.
"""

import dataclasses
from collections.abc import Collection, Iterable, Iterator

from gpusurv.methods.scan.zones import Zones


class Events:
    """Tells a new event from one that goes on. `monitor`, the simulation and the check against the
    history all count alarms with this. A set of areas is a whole number, with a bit for each."""

    def __init__(self, zones: Zones, grace: int) -> None:
        self.zones, self.grace = zones, grace
        self._lately: list[tuple[int, int]] = []  # Periods, each with its areas above the limit.

    def sort_out(self, period: int, above: Iterable[int]) -> Iterator[tuple[int, bool]]:
        """`above` are the period's zones above the limit, from the highest down. Yields those that
        overlap no higher one, each with whether it is a new event."""
        self._lately = [own for own in self._lately if period - own[0] <= self.grace]
        still_open = taken = 0
        for _, areas in self._lately:
            still_open |= areas
        for zone in above:
            areas, with_borders = self.zones.bits(zone)
            if not areas & taken:
                yield zone, not with_borders & (still_open | taken)
                taken |= areas
        self._lately.append((period, taken))


@dataclasses.dataclass(eq=False)
class Cluster:
    number: int  # From 1.
    period: int  # That of its alarm.
    zone: int  # The zone that raised the alarm.
    joined: dict[int, int]  # Each area, with the period from which it belongs.
    last_above: dict[int, int]  # Each area, with the last period in which it was above the limit.


class Clusters:
    """The events that `monitor` finds, each with its areas."""

    def __init__(self, zones: Zones, grace: int) -> None:
        self.zones, self.grace = zones, grace
        self.found: list[Cluster] = []
        self.close_all()

    def close_all(self) -> None:
        self._events = Events(self.zones, self.grace)
        self._latest: dict[int, Cluster] = {}  # By area.
        self._last_plain: dict[int, int] = {}  # By area: when its count was a plain outbreak.

    def holding(self, area: int, period: int) -> Cluster | None:
        """The open cluster that this area is in."""
        cluster = self._latest.get(area)
        if cluster is None or period - cluster.last_above[area] > self.grace:
            return None
        return cluster

    def open_areas(self, period: int) -> list[tuple[int, Cluster]]:
        return [(area, own) for area, own in self._latest.items() if self.holding(area, period)]

    def add(self, period: int, above: Iterable[int], plain: Collection[int] = ()) -> None:
        """`plain` are the areas whose counts are plain outbreaks."""
        for zone, is_new in self._events.sort_out(period, above):
            members = self.zones.members(zone)
            if not is_new:
                cluster = self._reached_by(members, period)
                is_new = any(self._would_hide(cluster, a, period) for a in members if a in plain)
            if is_new:
                cluster = Cluster(len(self.found) + 1, period, zone, {}, {})
                self.found.append(cluster)
            for area in members:
                own = cluster if is_new else self.holding(area, period) or cluster
                own.joined.setdefault(area, period)
                own.last_above[area] = period
                self._latest[area] = own
        self._last_plain.update(dict.fromkeys(plain, period))

    def _reached_by(self, members: list[int], period: int) -> Cluster:
        """The first open cluster that these areas overlap, or else border."""
        beside = [other for area in members for other in sorted(self.zones.borders[area])]
        return next(filter(None, (self.holding(area, period) for area in [*members, *beside])))

    def _would_hide(self, cluster: Cluster, area: int, period: int) -> bool:
        """Whether a plain outbreak in this area is news, since the cluster's alarm is old.

        One that the alarm did not name is news soonest, unless the cluster has plain outbreaks
        elsewhere, from which it may have spread."""

        def was_plain(other: int) -> bool:
            return other in self._last_plain and period - self._last_plain[other] <= 2 * self.grace

        age, named = period - cluster.period, cluster.joined.get(area) == cluster.period
        elsewhere = any(map(was_plain, cluster.joined))
        if was_plain(area) or (named and elsewhere):
            return False
        return age > (2 * self.grace if named or elsewhere else self.grace)
