"""AequilibraE 2 on a problem that ``assignment`` saved. It runs in a Python of its own."""

import json
import sys
import time

import numpy as np
import pandas as pd

ALGORITHMS = (("bfw", "approximate"), ("bfw", "exact"), ("cfw", "approximate"))


def solve(problem: dict, gap: float, algorithm: str, conjugacy: str) -> dict:
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import bpr

    names = ("a_node", "b_node", "free_flow_time", "capacity", "b", "power")
    links = pd.DataFrame({name: problem[name] for name in names})
    links = links.assign(link_id=links.index + 1, direction=1, modes="c")
    demand = AequilibraeMatrix(problem["zones"])
    demand["trips"] = problem["matrix"]
    options = {"block_centroid_flows": bool(problem["blocked"])}
    cars = TrafficClass(mode="c", cost="free_flow_time", demand=demand, graph_options=options)
    assignment = TrafficAssignment(
        network=Network(links, centroids=problem["zones"]),
        classes=[cars],
        time_field="free_flow_time",
        capacity_field="capacity",
        vdf=bpr,
        name_mapping={"alpha": "b", "beta": "power"},
        algorithm=algorithm,
    )
    began = time.process_time()
    table = assignment.execute(max_iterations=1000, rgap=gap, cores=1, bfw_conjugacy=conjugacy)
    seconds = time.process_time() - began
    gaps = assignment.assignment.convergence_report["rgap"]
    return {
        "name": algorithm + (" (exact)" if conjugacy == "exact" else ""),
        "seconds": seconds if gaps[-1] <= gap else np.inf,
        "steps": len(gaps),
        "flows": table["PCE_tot"].reindex(links["link_id"]).fillna(0).tolist(),
    }


if __name__ == "__main__":
    saved, gap, repeats = dict(np.load(sys.argv[1])), float(sys.argv[2]), int(sys.argv[3])
    results = [solve(saved, gap, *choice) for choice in ALGORITHMS for _ in range(repeats)]
    print(json.dumps(min(results, key=lambda result: result["seconds"])))
