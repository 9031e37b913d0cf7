"""Correct a census's recent births by its children ever born.

    reported rates = completeness times true rates,
    log(P / F) = what the past leaves + what mothers omit - log completeness + noise,

where P is an age group's mean parity, and F the parity that the reported rates imply if they never
changed. What the past leaves is learnt from real countries, together with the level and the shape
of their schedules. `parities` reads P and works out F, and `completeness` draws the rest.
"""
