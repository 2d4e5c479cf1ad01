"""The stored form of a pool: the counts once, and each member's estimates.

The weights are not stored. They follow from these by the rule in `inma._results.pool.pooled`, so a
change to that rule needs a new version of this form.
"""

from typing import Any

from inma._base.counts import check_counts, labelled
from inma._base.covariates import as_given, check_regressors
from inma._base.records import Format
from inma._results import storage
from inma._results.pool.pooled import Pooled, below_ceiling

FORMAT = Format("inma pool", 2, "saved pool", "Pool.save writes one.")


def encode(pool: Pooled) -> dict[str, Any]:
    """Describe a pool by plain values."""
    members = {
        label: {"ceiling": pool.ceilings[label], **storage.encode_estimates(fit)}
        for label, fit in pool.members.items()
    }
    described = {"season": pool.season, "notes": list(pool.notes), "members": members}
    return described | storage.encode_data(pool)


def decode(content: dict[str, Any]) -> Pooled:
    """Build the pool again."""
    y, regressors = storage.decode_data(content)
    counts, labels = check_counts(y, 1)
    supplied, members = check_regressors(regressors, len(counts)), {}
    ceilings = {label: int(stored["ceiling"]) for label, stored in content["members"].items()}
    for label, stored in content["members"].items():
        both = storage.decode_terms(stored).added_to(supplied, 0, labels.index)
        seen = labelled(below_ceiling(counts, ceilings[label]), labels)
        members[label] = storage.decode_estimates(stored, seen, as_given(both), {})
    if not members:
        raise ValueError("it has no members")
    notes = tuple(map(str, content["notes"]))
    return Pooled(members, ceilings, counts, labels, supplied, float(content["season"]), notes)
