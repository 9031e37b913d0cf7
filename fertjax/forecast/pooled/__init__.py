"""One regression of the yearly change in the TFR, learnt from all series together."""
