"""Charts of the studies."""

from matplotlib.axes import Axes

import mcsim as mc
from docs.charts import chart


@chart
def tornado(axes: Axes) -> None:
    mc.sensitivities(mc.load("household"), paths=32_768, controls=False).plot("ruin", ax=axes)
    if key := axes.get_legend():
        key.set_loc("lower right")
