"""Two fields without direction: scalars such as the convergence, and clustering."""

from .base import Statistic

XI = Statistic(
    "xi",
    r"\xi",
    lambda _, second: second.components == 1 and not second.has_randoms,
    lambda *_: ((1,),),
)
W = Statistic("w", "w", lambda _, second: second.has_randoms, lambda *_: ((1,),))
