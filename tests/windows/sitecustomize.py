"""What Python needs to run under Wine 8. None of it is needed on Windows itself."""

import platform
import time


def _no_management_instrumentation(*_):
    raise OSError("Wine has no such service.")


class _FineClock:
    """Dask reads the clock's resolution, and refines a coarse one in a way that never ends here."""

    def __init__(self, info):
        vars(self).update(vars(info), resolution=1e-7)


platform._wmi_query = _no_management_instrumentation
_clock_info = time.get_clock_info
time.get_clock_info = lambda name: _FineClock(_clock_info(name))
