# The analysis of Zhang and Bao (arXiv 2205.10264) on ds000030.
participant-filter: diagnosis=CONTROL
ranks: [25, 6]
activation: sigmoid
solver: adam
