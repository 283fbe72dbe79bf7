"""The problems by the names that users give them."""

from collections.abc import Callable, Collection

from mpcmpi.mpc import Cluster
from mpcmpi.problems.base import Problem, Settings
from mpcmpi.problems.connectivity import BipartiteProblem, ConnectivityProblem
from mpcmpi.problems.matching import MatchingProblem, MatchingSizeProblem
from mpcmpi.problems.msf import ApproximateMsfProblem, ExactMsfProblem

PROBLEMS: dict[str, Callable[[Cluster, Settings], Problem]] = {
    "connectivity": ConnectivityProblem,
    "bipartite": BipartiteProblem,
    "msf": ExactMsfProblem,
    "approx-msf": ApproximateMsfProblem,
    "matching": MatchingProblem,
    "matching-size": MatchingSizeProblem,
}


def why_no_deletions(names: Collection[str], insert_only: bool) -> str | None:
    if "msf" in names:
        return "the exact minimum spanning forest (msf) takes insertions only; approx-msf takes deletions too"
    return "insert-only was promised" if insert_only else None
