"""How much the default estimator's constants owe to the cities on which they were chosen.

For each city, the variant that is best on the other five is scored on it. This is the statistical
layer alone, on other folds than the reported ones.
"""

import logging
from unittest.mock import patch

import numpy as np
import pandas as pd
from kriging_real import CITIES, load

from rlflow.evaluation.metrics import wape
from rlflow.evaluation.validation import choose_folds
from rlflow.methods.kriging import regression
from rlflow.methods.kriging.city import describe_city

VARIANTS = {"OFFSET": (0.15, 0.6), "LINEAR": (0.0015, 0.01), "SMOOTH": (0.11, 0.25)}


def errors(name: str) -> dict[str, float]:
    data = load(name)
    counts, city = data.counts, describe_city(data.network, None)
    sites = city.sites(counts)
    kernels, zero = regression.CountKernels(city, sites), np.zeros((len(city.xy), 1))

    def validate() -> float:
        estimates = np.zeros(len(counts))
        for fold in choose_folds(counts, 5, seed=4):
            fit = regression.Regression(city, sites, np.flatnonzero(~fold), [], kernels)
            links = np.unique(counts.links[fold].indices)
            scores = 0.75 * fit.krige(links, zero)[0][:, 0] + 0.25 * fit.trees(links)
            estimates[fold] = counts.links[fold][:, links] @ fit.scale.flows(scores)
        return wape(estimates, counts.values)

    found = {"default": validate()}
    for constant, values in VARIANTS.items():
        for value in values:
            with patch.object(regression, constant, value):
                found[f"{constant}={value}"] = validate()
    return found


def main() -> None:
    logging.disable(logging.WARNING)
    table = pd.DataFrame({city: errors(city) for city in CITIES})
    print(table.round(2).to_string())
    for city in CITIES:
        chosen = np.log(table.drop(columns=city)).mean(axis=1).idxmin()
        print(f"without {city}: {chosen}, {table[city][chosen]:.2f} for {table[city].iloc[0]:.2f}")
