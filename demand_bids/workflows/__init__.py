"""The order of the steps, and how work is spread over cores or a cluster."""
