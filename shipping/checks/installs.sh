#!/bin/bash
# Install a wheel, then the last commit by its git+file URL, outside the checkout, and use each.
source shipping/checks/common.sh

"$tools/python" -m build --outdir "$work/dist" > "$work/build.log" 2>&1 || fail "$(cat "$work/build.log")"
url=$("$tools/python" -c 'import pathlib; print(pathlib.Path.cwd().as_uri())')
cd "$work"
# No extras, so that a library that only the development tools bring along is missed here.
"$tools/python" -m venv venv

for source in "$work"/dist/*.whl "git+$url"; do
    echo "Installing $source"
    venv/bin/pip install --quiet --constraint "$checkout/constraints.txt" "$source"
    venv/bin/demand-simulate bids "${tiny[@]}"
    for level in participant group; do
        venv/bin/demand bids out $level --config-file paper
    done
    expect_results out
    grep -q '"solver": "adam"' out/sub-01/ses-1/func/*_decomposition.json ||
        fail "the preset was not applied"
    venv/bin/pip uninstall --quiet --yes demand-bids
    rm -r bids out
done
