"""Predicting autism at a site that was left out: python -m benchmarks.people.prediction

The networks, the scaling and the ridge classifier's penalty are all fitted without that site.
"""

import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.decomposition import FastICA
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

from benchmarks.people.cohorts import GroupModel, abide
from demand_bids.group.pooling import pool
from demand_bids.group.statistics.measured import Measured
from demand_bids.group.statistics.measures import correlations, fisher_z
from demand_bids.workflows.jobs import repeatable_arithmetic

PENALTIES, N_RESAMPLES = np.logspace(0, 7, 15), 1000
Features = dict[str, np.ndarray]


def ours(model: GroupModel, runs: Sequence[np.ndarray], train: np.ndarray) -> Features:
    measured, table, maps = list(map(model.measure, runs)), [], []
    known = [measured[i] for i in np.flatnonzero(train)]
    cohort, positions = Measured(known), np.cumsum(train) - 1
    for run, position, is_known in zip(measured, positions, train, strict=True):
        # The usual amplitudes are the cohort's, so each new person joins the known ones alone.
        among, members = (cohort, [position]) if is_known else (Measured([run, *known]), [0])
        pairs = np.hstack([np.hstack(correlations(each)) for each in run.covariances])
        table.append(np.r_[np.log(among.amplitudes(members)), fisher_z(pairs)])
        maps.append(np.hstack([among.map(k, members) for k in range(len(among.networks))]))
    return {
        "DEMAND, features.tsv": np.array(table),
        "DEMAND, with the maps": np.hstack([table, maps]),
    }


def ica(scores: Sequence[np.ndarray], train: np.ndarray, rank: int) -> Features:
    pooled = pool((scores[i] / np.sqrt(len(scores[i])) for i in np.flatnonzero(train)), rank)
    with warnings.catch_warnings(action="ignore"):
        sources = FastICA(rank, random_state=0, max_iter=1000).fit_transform(pooled.T.astype(float))
    table, maps = [], []
    for run in scores:
        courses = run @ np.linalg.pinv(sources).T
        amplitudes = courses.std(axis=0)
        table.append(
            np.r_[np.log(amplitudes), fisher_z(np.hstack(correlations(np.cov(courses.T))))]
        )
        maps.append(np.linalg.lstsq(courses / amplitudes, run)[0].ravel())
    return {
        "ICA, the same features": np.array(table),
        "ICA, with the maps": np.hstack([table, maps]),
    }


def predict(features: np.ndarray, labels: np.ndarray, train: np.ndarray) -> np.ndarray:
    scaled = np.nan_to_num(StandardScaler().fit(features[train]).transform(features))
    classifier = RidgeClassifierCV(PENALTIES).fit(scaled[train], labels[train])
    return classifier.decision_function(scaled[~train])


def measure() -> pd.DataFrame:
    """Each site's AUC, their mean, and a paired 95% bootstrap interval of its lead over ours."""
    table, runs = abide()
    labels = (table["diagnosis"] == "autism").to_numpy()
    scores = [run / np.maximum(run.std(axis=0), np.float32(1e-30)) for run in runs]
    upper = np.triu_indices(runs[0].shape[1], 1)
    connectome = np.array([fisher_z((run.T @ run)[upper] / len(run)) for run in scores])
    sites = {site: rows.index.to_numpy() for site, rows in table.groupby("site")}
    decisions = defaultdict(lambda: np.zeros(len(table)))
    for site, rows in sites.items():
        train = (table["site"] != site).to_numpy()
        model = GroupModel([runs[i] for i in np.flatnonzero(train)])
        features = ours(model, runs, train) | ica(scores, train, len(model.layers[0]))
        for name, values in (features | {"Full connectome": connectome}).items():
            decisions[name][rows] = predict(values, labels, train)
    return _summarise(pd.DataFrame(decisions), labels, sites)


def _summarise(decisions: pd.DataFrame, labels: np.ndarray, sites: dict) -> pd.DataFrame:
    rng, draws = np.random.default_rng(0), np.zeros((N_RESAMPLES, decisions.shape[1]))
    summary = pd.DataFrame(index=decisions.columns)
    for site, rows in sites.items():
        summary[site] = [roc_auc_score(labels[rows], decisions[n][rows]) for n in decisions]
        cases, controls = (decisions.to_numpy()[rows[labels[rows] == k]] for k in (True, False))
        for draw in draws:
            higher, lower = (rng.choice(each, len(each)) for each in (cases, controls))
            draw += (higher[:, None] > lower).mean(axis=(0, 1)) / len(sites)
    summary["mean"] = summary.mean(axis=1)
    summary["low"], summary["high"] = np.percentile(draws - draws[:, :1], [2.5, 97.5], axis=0)
    return summary


if __name__ == "__main__":
    with repeatable_arithmetic():
        print(measure().round(3).to_string())
