#!/bin/bash
# `make image`. PIP_SETTINGS may name a folder whose pip.conf holds during the build (buildah only).
set -euo pipefail

options=(
    --tag "$IMAGE"
    --build-arg "BASE_IMAGE=$BASE_IMAGE"
    --build-arg "VERSION=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' demand_bids/__init__.py)"
    --build-arg "REVISION=$(git rev-parse HEAD 2> /dev/null || true)"
)
if [[ -n ${PIP_SETTINGS:-} ]]; then
    options+=(--volume "$PIP_SETTINGS:/etc/xdg/pip:ro")
fi
"$ENGINE" build "${options[@]}" .
