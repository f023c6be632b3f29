"""Time and memory of one default fit: real counts in Stockholm, generated ones on Berlin-Center."""

from dataclasses import replace

from fusion import PROBES
from kriging_real import load
from measure import isolated

from rlflow import Kriging
from rlflow.datasets.base import Dataset
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.datasets.sampling import Sampling, observe
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape


def fit(data: Dataset) -> str:
    model = fit_method(Kriging(), data)
    line = f"routes {model.diagnostics().metrics['route_flow_gap']:.1f}% off the flows"
    if data.true_flows is not None:
        line += f", WAPE {uncounted_wape(model.flows().links, data.true_flows, data.counts):.2f}"
        line += f", coverage {model.assess(data.true_flows).metrics['interval_coverage']:.1f}%"
    return line


def report(name: str, data: Dataset) -> float:
    measured = isolated(fit, data)
    print(f"{name}: {measured}, {measured.result}", flush=True)
    return measured.cpu_seconds


def main() -> None:
    fit(replace(GeneratedCity(size=6).load(0), trips=None))  # compiles the kernels
    report("Stockholm", load("stockholm"))
    network, population = Equilibrium("berlin_center", gap=1e-4).population()
    seconds: dict[str, list[float]] = {"counts alone": [], f"with {PROBES:,} probes": []}
    for size in (1000, 10_000):
        rate, counted = PROBES / population.total, size / network.num_links
        data = observe(network, population, Sampling("binomial", rate=rate, counted=counted), 0)
        for name, given in zip(seconds, (replace(data, trips=None), data), strict=True):
            seconds[name].append(report(f"Berlin-Center, {size:,} counts, {name}", given))
    for name, (few, many) in seconds.items():
        print(f"ten times the counts take {many / few:.1f} times as long, {name}")
