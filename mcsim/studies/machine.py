"""The hardware and software that a measurement was made on."""

import platform
import re
from pathlib import Path
from typing import Any

import jax

from mcsim.engine.assemble import versions
from mcsim.engine.threads import core_count


def describe_machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return {
        "processor": model[1] if model else platform.processor() or platform.machine(),
        "cores": core_count(),
        "devices": [device.device_kind for device in jax.local_devices()],
        "system": f"{platform.system()} {platform.machine()}",
        "versions": dict(versions()),
    }
