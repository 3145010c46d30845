"""The one door to R. Importing it neither imports rpy2 nor starts R."""

from pywrap_cmr.rbridge.calls import RResult
from pywrap_cmr.rbridge.diagnosis import Finding, diagnose, way
from pywrap_cmr.rbridge.handles import RObject
from pywrap_cmr.rbridge.locations import script_folder
from pywrap_cmr.rbridge.processes import running_apart
from pywrap_cmr.rbridge.session import call, citation, evaluate, missing, require, start_beside, versions
from pywrap_cmr.rbridge.templates import compiled_template

__all__ = [
    "Finding",
    "RObject",
    "RResult",
    "call",
    "citation",
    "compiled_template",
    "diagnose",
    "evaluate",
    "missing",
    "require",
    "running_apart",
    "script_folder",
    "start_beside",
    "versions",
    "way",
]
