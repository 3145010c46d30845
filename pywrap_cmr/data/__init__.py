"""Capture histories: reading, checking, recoding and writing them."""

from pywrap_cmr.data.capture_data import CaptureData
from pywrap_cmr.data.reading import read

__all__ = ["CaptureData", "read"]
