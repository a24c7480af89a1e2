"""Within, between and identification from a test person × retest person matrix, with intervals."""

import numpy as np
from scipy import stats

N_RESAMPLES = 2000
_PERCENTILES = (2.5, 97.5)


def person_scores(similarity: np.ndarray) -> dict[str, np.ndarray]:
    """Each person's within, between and identification; the last two are NaN for one person."""
    n, within = len(similarity), np.diag(similarity).astype(np.float64)
    if n < 2:
        return {"within": within, "between": within * np.nan, "identification": within * np.nan}
    others = (similarity.sum(axis=0) + similarity.sum(axis=1)) / 2 - within
    hits = (_hits(similarity) + _hits(similarity.T)) / 2
    return {"within": within, "between": others / (n - 1), "identification": hits}


def _hits(similarity: np.ndarray) -> np.ndarray:
    """A tie earns the share that a guess among the tied would."""
    best = similarity >= similarity.max(axis=1, keepdims=True) - 1e-6
    return np.diag(best) / best.sum(axis=1)


def resample_counts(n: int, seed: int) -> np.ndarray:
    """Resample × person: how often each is drawn."""
    return np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n), N_RESAMPLES).astype(float)


def summarise(similarity: np.ndarray, null: np.ndarray, counts: np.ndarray) -> dict[str, float]:
    """The cohort's scores and their 95% intervals. ``null`` has a value for each person.

    A person drawn twice is never compared with themselves as if they were two. Identification
    resamples the people who are looked for, among the whole cohort.
    """
    n, people = len(similarity), {**person_scores(similarity), "null": null}
    people["difference"] = people["within"] - people["between"]
    draws = {name: counts @ values / n for name, values in people.items()}
    others = similarity - np.diag(np.diag(similarity))
    pairs = n**2 - np.square(counts).sum(axis=1)
    draws["between"] = ((counts @ others) * counts).sum(axis=1) / np.where(pairs, pairs, np.nan)
    draws["difference"] = draws["within"] - draws["between"]
    scores = {"n": n, "identification_chance": 1 / n if n > 1 else np.nan}
    for name, values in people.items():
        scores |= with_interval(name, float(values.mean()), draws[name] if n > 1 else np.empty(0))
    return scores


def with_interval(name: str, value: float, draws: np.ndarray) -> dict[str, float]:
    known = draws[np.isfinite(draws)]
    low, high = np.percentile(known, _PERCENTILES) if len(known) else (np.nan, np.nan)
    return {name: value, f"{name}_ci_low": float(low), f"{name}_ci_high": float(high)}


def paired_difference(first: np.ndarray, second: np.ndarray, seed: int) -> dict[str, float]:
    """The mean of first − second over people, with its 95% interval."""
    change = first - second
    draws = resample_counts(len(change), seed) @ change / len(change)
    return with_interval(
        "difference", float(change.mean()), draws[: 0 if len(change) < 2 else None]
    )


def relation_to_motion(within: np.ndarray, motion: np.ndarray) -> dict[str, float]:
    """Spearman's correlation over people, where at least five have a known motion."""
    known = np.isfinite(motion)
    if known.sum() < 5 or not (np.ptp(within[known]) and np.ptp(motion[known])):
        return {}
    result = stats.spearmanr(within[known], motion[known])
    return {"motion_rho": float(result.statistic), "motion_p": float(result.pvalue)}
