"""What Python needs to run under Wine 8. None of it is needed on Windows itself."""

import _winapi
import platform


def _no_management_instrumentation(*_):
    raise OSError("Wine has no such service.")


platform._wmi_query = _no_management_instrumentation
# Wine lacks this function, and shutil copies by itself without it.
del _winapi.CopyFile2
