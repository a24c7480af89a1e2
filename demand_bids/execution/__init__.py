"""Spreading any job over cores or a cluster, within the machine's limits."""
