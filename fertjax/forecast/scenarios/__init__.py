"""Scenarios: forecasts under an assumption about the TFR or the births of some years.

`reading` checks them, `conditioning` moves the forecast's own paths onto them, `tables` says where
they lie in the forecast, and `result` and `views` show them.
"""
