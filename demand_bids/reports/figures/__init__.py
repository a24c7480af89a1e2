"""The builders of the reports' charts and figures."""
