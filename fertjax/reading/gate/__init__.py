"""The gate that every job's tables pass. It holds four rules.

1. Every row is used once, or the user is told: `rows`.
2. Every value is plausible, and so is every change, and so is the result: `values` and `changes`.
3. What a column says outweighs a guess: `meanings`. A guess is made for each population, or by a
   clear majority.
4. Every figure has a span of time: `fertjax.reading.spans`.

A reader says what its rows hold, `checks` lists the checks for that, and `admission` applies them.
"""
