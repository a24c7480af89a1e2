"""How agreement grows with minutes of data, for a result of several runs."""

import numpy as np

from demand_bids.derivatives.records import RunRecord
from demand_bids.reports.figures.charts import BLUE, Axis, Chart
from demand_bids.reports.page import Figure, number

TITLE = "Agreement against minutes of data"


def growth_figure(record: RunRecord) -> Figure | None:
    curve = record.info.get("Growth")
    if not curve:
        return None
    minutes, agreement = np.transpose(curve)
    x = Axis("Minutes on each side", 0, 1.08 * minutes[-1])
    chart = Chart(TITLE, x, Axis("Agreement (r)", 0, 1), size=(560, 260))
    chart.line(minutes, agreement, BLUE)
    chart.dots(minutes, agreement, BLUE, radius=4)
    words = (
        f"Independent fits of {record.ranks[0]} networks to the odd and to the even runs agree at "
        f"{number(agreement[-1])}, with {number(minutes[-1], 1)} minutes on each side. The result "
        "above has the data of both sides."
    )
    if len(curve) > 1 and minutes[-1] > 1.9 * minutes[-2]:
        words += (
            f" The last doubling of the data changed the agreement by "
            f"{number(agreement[-1] - agreement[-2])}. While the curve rises, scanning longer "
            "gives steadier maps."
        )
    return Figure(TITLE, chart.svg(), words, "growth")
