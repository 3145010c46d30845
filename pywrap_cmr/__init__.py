"""Capture-mark-recapture models, stated in Python, fitted in R and checked by NumPy.

The public names are listed in ``__init__.pyi``, and each is imported when it is first used.
"""

import sys

import lazy_loader

from pywrap_cmr.moved import OldNames

__version__ = "0.2.0"
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(OldNames())


def __getattr__(name: str) -> object:
    try:
        return _public(name)
    except AttributeError as error:
        from pywrap_cmr.habits import OF_THE_PACKAGE
        from pywrap_cmr.spelling import no_such_attribute

        raise no_such_attribute(__name__, name, OF_THE_PACKAGE) or error from None
