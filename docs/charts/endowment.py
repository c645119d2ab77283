"""Charts of endowments and their spending."""

from matplotlib.axes import Axes

import mcsim as mc
from docs.charts import chart


@chart
def endowment(axes: Axes) -> None:
    mc.simulate(mc.load("endowment"), paths=32_768, controls=False).plot("wealth", ax=axes)
