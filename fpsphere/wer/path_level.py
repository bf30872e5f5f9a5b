"""One level of path integration, which stops stepping where a steady flux gives the later rows."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.pathint.flux import Flux, FluxWatch
from fpsphere.pathint.schedule import Schedule
from fpsphere.physics.rates import HEMISPHERES, RISING, SETTLED
from fpsphere.runtime.comm import world
from fpsphere.solve.slow import LONG
from fpsphere.wer.estimate import meets
from fpsphere.wer.hold import SHARE, Hold
from fpsphere.wer.solver import Progress

if TYPE_CHECKING:
    from fpsphere.pathint.kernel import Threads
    from fpsphere.pathint.propagation import Propagation

REPORTS, REPORTED_WORK = 8, 4e6
"""A solve reports its progress this many times, and also after this much work, which takes a tenth
of a second. Each report makes the ranks wait for each other."""
BEYOND = 4
"""A solve goes this many steps past its last row, to interpolate there from both sides."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Order:
    """Solve one `level` for the `rates` at the `rows`, but step no further than to `until`.

    With a `hold`, the steps end once a steady flux gives the later rows of the rates that are
    `asked`. Given an `escape_floor`, that flux must also meet the tolerance or be below that floor.
    An order with no `rows` is for the flux alone. It starts from a density no wider than the steady
    one, whose tail would cross the barrier at once and hide the flux.
    """

    schedule: Schedule
    rest: Schedule | None = None
    level: int
    rates: tuple[str, ...] = HEMISPHERES
    asked: tuple[str, ...] = ()
    rows: Array = field(default_factory=lambda: np.empty(0))
    until: float
    numerics: Numerics
    threads: int
    hold: Hold | None = None
    escape_floor: float | None = None


class Level:
    """Call `solve`. Then `run` has the steps, and `flux` the last steady flux, if there was one.

    `later` are the rows beyond the last step that the flux gives well enough. `values` [row, rate]
    and `errors` belong to them.
    """

    def __init__(self, order: Order) -> None:
        self.order = order
        self.flux: Flux | None = None
        self.later = np.empty(0)
        self.values = self.errors = np.empty((0, len(order.rates)))
        self.seconds = 0.0
        self._back: Flux | None = None
        self._far_work = 0.0

    @property
    def work(self) -> float:
        return self.run.work + self._far_work

    @property
    def has_escape(self) -> bool:
        """Whether the flux is as accurate as the order's `escape_floor` asks."""
        flux, order = self.flux, self.order
        if flux is None or order.escape_floor is None:
            return False
        tolerance = SHARE * order.numerics.tolerance
        return (
            flux.error < tolerance * flux.rate or flux.rate + flux.error < order.escape_floor / 10
        )

    def solve(self, progress: Progress) -> "Level":
        from fpsphere.pathint.kernel import Threads

        order = self.order
        began = time.perf_counter()
        with Threads(order.threads) as threads:
            self.run = self._propagation(order, threads)
            for flux in self._fluxes(order, self.run, progress):
                self.flux = flux
                if self._is_done(flux, threads, progress):
                    break
            else:
                self.later = np.empty(0)
            self.run.finish()
        self.seconds = world().max(time.perf_counter() - began)
        return self

    def report(self) -> dict[str, object]:
        run = self.run
        return {
            "mesh": [int(np.diff(run.nodes.first).max()), len(run.nodes.theta)],
            "steps": len(run.times) - 1,
            "longest_step": float(np.diff(run.times).max()),
            "mass_error": run.mass_error,
            "factorisations": 0,
            "linear_solves": 0,
            "seconds": self.seconds,
        }

    @staticmethod
    def _propagation(order: Order, threads: "Threads") -> "Propagation":
        from fpsphere.pathint.propagation import Propagation

        times = order.schedule.times(order.level, order.until, BEYOND)
        hold = order.hold
        horizon = order.rows.max(initial=0) if hold else 0.0
        if hold and order.escape_floor is not None:
            # The flux must stand above the masses that are dropped.
            least = max(hold.least_rate, order.escape_floor)
            horizon = max(horizon, order.numerics.floor / least)
        return Propagation(
            order.schedule,
            order.rest,
            order.level,
            times,
            order.rates,
            order.numerics,
            threads,
            horizon,
            hold.narrowing**2 if hold and not len(order.rows) else 1.0,
        )

    @staticmethod
    def _fluxes(order: Order, run: "Propagation", progress: Progress) -> Iterator[Flux]:
        """Advance the run, and yield its flux whenever that has been measured."""
        hold = order.hold
        watch = None
        if hold:
            watch = FluxWatch(run, hold.since, hold.relaxation(order.schedule.settling))
        reported = (0.0, 0.0)
        for done in run.advance():
            if done > reported[0] + 1 / REPORTS or run.work > reported[1] + REPORTED_WORK:
                reported = (done, run.work)
                progress(done)
            if watch and (flux := watch.flux()):
                yield flux

    def _is_done(self, flux: Flux, threads: "Threads", progress: Progress) -> bool:
        order, hold = self.order, self.order.hold
        assert hold is not None
        if order.escape_floor is not None and not self.has_escape:
            return False
        if self._continue(flux, None):
            return True
        # Further steps would bound the returns more closely, but not for so long a time.
        is_long = order.rows[-1] - self.run.times[self.run.step] > LONG
        no_return = flux._replace(rate=0.0, error=0.0)
        if not (is_long and hold.has_two_wells and self._continue(flux, no_return)):
            return False
        far = replace(order.schedule, model=order.schedule.model.mirrored())
        back_order = replace(
            order,
            schedule=far,
            rest=None,
            rates=HEMISPHERES,
            rows=np.empty(0),
            hold=hold.mirrored(),
            escape_floor=order.numerics.floor / order.rows[-1],
        )
        run = self._propagation(back_order, threads)
        backs = self._fluxes(back_order, run, progress)
        if not any(self._continue(flux, back) for back in backs):
            self._continue(flux, None)
        self._far_work = run.work
        return True

    def _continue(self, flux: Flux, back: Flux | None) -> bool:
        """Give the later rows as far as these rates do. Return whether that is all of them."""
        order, run = self.order, self.run
        assert order.hold is not None
        now = run.times[run.step]
        rows = order.rows[order.rows > now * (1 + 1e-9)]
        last = dict(zip(order.rates, run.values[run.step], strict=True))
        whole = last["wer"] + last["p_switch"]
        stayed, switched, errors = order.hold.continued(
            last["wer"] / whole, last["p_switch"] / whole, flux, back, rows - now
        )
        moved = switched - last["p_switch"] / whole
        values = {"wer": stayed, "p_switch": switched}
        doubts = dict.fromkeys(HEMISPHERES, errors)
        slopes = dict(zip(order.rates, flux.slopes, strict=True))
        for name in set(order.rates) & set(SETTLED):
            # A settled rate moves with the hemispheres, as far as its own slope bears that out. The
            # slope of one that is near 1 is lost in rounding.
            sign = 1 if name in RISING else -1
            values[name] = last[name] + sign * moved
            apart = abs(slopes[name] - sign * slopes["p_switch"]) * (rows - now)
            doubts[name] = errors + (apart if last[name] < 0.5 else np.minimum(apart, abs(moved)))

        numerics = order.numerics
        good = np.ones(len(rows), bool)
        for name in order.asked:
            good &= meets(
                values[name], doubts[name], SHARE * numerics.tolerance, numerics.floor / 2
            )
        count = int(np.argmin(np.append(good, False)))
        self.later = rows[:count]
        self.values = np.column_stack([values[name][:count] for name in order.rates])
        self.errors = np.column_stack([doubts[name][:count] for name in order.rates])
        return bool(good.all())
