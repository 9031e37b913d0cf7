"""The words that figures and the report use for the three factors."""

APC_NAMES = {"A": "Age", "P": "Period", "C": "Cohort"}
APC_AXES = {"A": "Age (years, middle of the group)", "P": "Survey year", "C": "Year of birth"}
APC_SHIFTS = {"A": 0.5, "P": 0.0, "C": -0.5}
"""From a level to the middle of its group, in age widths."""
TREND_NOTE = "The split of the linear trend between age, period and cohort comes from the prior."
