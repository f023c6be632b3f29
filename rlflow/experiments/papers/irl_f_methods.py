"""The methods that each profile runs for Zhong, Kim and Zheng, and how one is measured."""

from collections.abc import Sequence
from typing import NamedTuple

from rlflow.baselines import Ipf, Scaled
from rlflow.core.protocols import Method
from rlflow.datasets.base import Source
from rlflow.evaluation.fitting import converged_flows
from rlflow.evaluation.metrics import wape
from rlflow.experiments.papers.cells import Outcome
from rlflow.methods.crl_f import CrlF
from rlflow.methods.crl_f.appropo import AppropoSettings
from rlflow.methods.fusion import Fusion


class Entry(NamedTuple):
    """A row of a table, or a line of a figure."""

    name: str
    method: Method
    ran: str = ""


def crl_f_entries(profile: str, feature: str = "link_id") -> Sequence[Entry]:
    if profile == "quick":
        coarse = AppropoSettings(tolerance=0.1, check_every=50)
        return [Entry("CRL-F", CrlF("exact", [feature], appropo=coarse), "exact oracle, coarse")]
    if profile == "default":
        return [Entry("CRL-F", CrlF("exact", [feature]), "exact oracle")]
    patient = AppropoSettings(max_calls=20_000)
    uniform = AppropoSettings(mixture="uniform", max_calls=20_000)
    printed = CrlF("dqn", [feature], metric="euclidean", appropo=uniform)
    return [
        Entry("CRL-F", CrlF("dqn", [feature], appropo=patient), "DQN"),
        Entry("CRL-F, Algorithm II", printed, "DQN, Euclidean distances, uniform mixture"),
    ]


def reference_entries() -> Sequence[Entry]:
    """What the paper does not compare with."""
    return [Entry(method.name, method) for method in (Scaled(), Ipf(), Fusion())]


def measure_flows(method: Method, source: Source, seed: int) -> Outcome:
    """The estimate and the truth on the links without a count."""
    data = source.load(seed)
    assert data.true_flows is not None
    assert data.counts is not None
    flows, uncounted = converged_flows(method, data, seed), ~data.counts.counted_links()
    estimate, truth = flows.links[uncounted], data.true_flows[uncounted]
    return {"WAPE": wape(estimate, truth), "estimate": estimate.tolist(), "truth": truth.tolist()}
