"""Results on their way out and in: saved files, scripts for colleagues who use R, and those colleagues' fits."""

from pywrap_cmr.exchange.saving import load, save

__all__ = ["load", "save"]
