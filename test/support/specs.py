"""The spec for tests whose expected figures are worked out by hand."""

from netsynth_ros import Spec
from netsynth_ros.model.spec import IDEAL_RULES


def ideal_spec(**fields):
    """Point nodes, exact drops and a disk radio, on whatever floor the base can reach."""
    return Spec(**{**IDEAL_RULES, "reach": "base", **fields})
