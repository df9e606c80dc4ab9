"""Two fields without direction: scalars such as the convergence, and clustering."""

from dataclasses import replace

from .base import MULTIPOLE, Statistic

XI = Statistic(
    "xi",
    r"\xi",
    lambda _, second: second.components == 1 and not second.has_randoms,
    lambda *_: ((1,),),
)
W = Statistic("w", "w", lambda _, second: second.has_randoms, lambda *_: ((1,),))
# These are not summed themselves, but fitted to the sums of one of those two.
MULTIPOLES = {
    order: replace(XI, name=f"xi_{order}", symbol=rf"\xi_{order}", family=MULTIPOLE)
    for order in (0, 2, 4, 6, 8)
}
