"""Fit pNet to each side in a file: python pnet_worker.py PROBLEM.npz MAPS.npy"""

import importlib.util
import io
import sys

import numpy as np
import torch


def main(source: str, target: str) -> None:
    # Importing the package itself would load its plotting libraries.
    sys.path += importlib.util.find_spec("pnet").submodule_search_locations
    from Module.SR_NMF import gFN_SR_NMF_torch

    torch.set_num_threads(1)
    torch.manual_seed(0)
    problem = dict(np.load(source))
    # pNet counts points from 1.
    pairs, (rank, alpha, beta) = problem.pop("pairs") + 1, problem.pop("settings")
    options = {"Alpha": alpha, "Beta": beta, "nRepeat": 1, "dataPrecision": "single"}
    maps = [
        gFN_SR_NMF_torch(data, int(rank), pairs, logFile=io.StringIO(), **options).numpy().T
        for data in problem.values()
    ]
    np.save(target, maps)


if __name__ == "__main__":
    main(*sys.argv[1:])
