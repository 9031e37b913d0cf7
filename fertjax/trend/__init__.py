"""One trend of the TFR from sources that disagree."""
