"""From one fit to an analysis: goodness of fit, selection, averaging, contrasts and variance components."""
