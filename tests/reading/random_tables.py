"""Known schedules, written out in random layouts with the habits of real tables."""

import csv
import io

import numpy as np

STARTS = np.arange(15, 50, 5)
SHAPE = np.array([30, 95, 115, 90, 45, 14, 2]) / 391
PLACES = ["Île-de-France", "São Paulo", "Baden, Württemberg", "NA", "North Coast"]
AGES = [
    "{0}-{1}", "{0} to {1} years", "Y{0}-{1}", "asfr_{0}_{1}", "{0} à {1} ans", "{0}",
    "{0} bis unter {2} Jahre", "Fertility rate, women {0}-{1}", "De {0} a {1} anyos",
    "[{0},{2})", "{0}～{1}歳",
]  # fmt: skip
OPEN_ENDS = [
    ("Under 20", "45 and over"), ("<20", "45+"), ("Under 201", "45 and over2"),
    ("19 or younger", "45 or older"), ("Mothers under 20", "Mothers 45 plus"),
    ("Teens", "Oldest"), ("Nuoret", "45+"),
]  # fmt: skip
HEADERS = {
    "place": ["region", "Alue", "", "zona_nm"],
    "year": ["year", "Vuosiluku", "", "anio"],
    "age": ["age", "ikaryhma", "", "GRUPO_ED", "Fertility rate"],
    "rate": ["rate", "value", "arvo", "tef"],
    "births": ["births", "syntyneet", "B"],
    "women": ["women", "naiset", "P"],
}


class RandomTable:
    """`text` is the file, and `rates` its truth by place, year and age."""

    def __init__(self, rng):
        self.rng = rng
        self.places = sorted(rng.choice(PLACES, rng.integers(1, 4), replace=False))
        self.years = list(range(2016, 2016 + rng.integers(2, 5)))
        tfr = rng.uniform(1.1, 6, (len(self.places), 1, 1))
        noise = rng.uniform(0.9, 1.1, (len(self.places), len(self.years), len(STARTS)))
        self.rates = (tfr * SHAPE * noise / 5).round(4)
        self.names = {role: self.pick(names) for role, names in HEADERS.items()}
        form = self.pick(AGES)
        self.ages = [form.format(age, age + 4, age + 5) for age in STARTS]
        if form != "{0}" and self.chance(0.4):
            self.ages[0], self.ages[-1] = self.pick(OPEN_ENDS)
        self.per, self.separator = self.pick([1, 1000, 1000, 100, 10_000]), self.pick(",;\t")
        self.mark = "." if self.separator == "," else self.pick(".,")
        self.total = self.pick([None, None, "TFR", "Total", "All ages"])
        self.layout = self.pick(
            [self.long, self.counts, self.ages_across, self.years_across, self.stacked, self.headed]
        )
        stated = self.per not in (1, 1000) or self.chance(0.3)
        title = [[f"Table 3. Births per {self.per} women"], []] * stated
        footer = [[], ["Source: a survey, 2021"], ["1 Provisional"]] * self.chance(0.4)
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator).writerows(title + self.layout() + footer)
        self.text = text.getvalue()

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return bool(self.rng.random() < share)

    def header(self, *roles):
        return [self.names[role] for role in roles]

    def labels(self):
        return self.ages + [self.total] * bool(self.total)

    def schedule(self, place, year):
        """Its cells, with the TFR, the sum of the rates or the general fertility rate last."""
        rates = self.rates[place, year]
        totals = {"TFR": 5 * rates.sum(), "Total": self.per * rates.sum()}
        values = [*(self.per * rates), totals.get(self.total, self.per * rates.mean())]
        return [f"{value:.6g}".replace(".", self.mark) for value in values[: len(self.labels())]]

    def populations(self):
        return [(p, y, self.places[p], self.years[y]) for p, y in np.ndindex(self.rates.shape[:2])]

    def with_extras(self, header, rows):
        """Perhaps row numbers or notes down the side; or each place named once, as if merged."""
        extra = self.pick(["numbers", "notes", "merged", None, None])
        if extra == "numbers":
            return [["n", *header], *([n, *row] for n, row in enumerate(rows, start=1))]
        if extra == "notes":
            notes = ["Revised", "see the annex", *[""] * len(rows)]
            return [[*header, "Info"], *([*row, notes[n]] for n, row in enumerate(rows))]
        if extra == "merged":
            above = [[None], *rows]
            rows = [[row[0] * (row[0] != above[n][0]), *row[1:]] for n, row in enumerate(rows)]
        return [header, *rows]

    def long(self):
        rows = [
            [place, year, age, cell]
            for p, y, place, year in self.populations()
            for age, cell in zip(self.labels(), self.schedule(p, y), strict=True)
        ]
        return self.with_extras(self.header("place", "year", "age", "rate"), rows)

    def counts(self):
        rows = []
        for p, y, place, year in self.populations():
            women = 10_000 * self.rng.integers(8, 12, len(STARTS))
            births = np.rint(self.rates[p, y] * women).astype(int)
            labels = self.ages + ["Total"] * bool(self.total)
            cells = zip(labels, [*births, births.sum()], [*women, women.sum()], strict=False)
            rows += [[place, year, *own] for own in cells]
        return self.with_extras(self.header("place", "year", "age", "births", "women"), rows)

    def ages_across(self):
        rows = [[place, year, *self.schedule(p, y)] for p, y, place, year in self.populations()]
        table = self.with_extras([*self.header("place", "year"), *self.labels()], rows)
        if self.ages[0].startswith("Under"):
            halves = [
                str(cell).split(" ", 1) if cell in self.ages[::6] else [cell, ""]
                for cell in table[0]
            ]
            return [*map(list, zip(*halves, strict=True)), *table[1:]]
        return table

    def by_age(self, place):
        columns = [self.schedule(place, year) for year in range(len(self.years))]
        return list(map(list, zip(self.labels(), *columns, strict=True)))

    def years_across(self):
        rows = [[place, *row] for p, place in enumerate(self.places) for row in self.by_age(p)]
        return self.with_extras([*self.header("place", "age"), *self.years], rows)

    def stacked(self):
        years = [cell for year in self.years for cell in [year, *[""] * (len(self.labels()) - 1)]]
        rows = [
            [place, *(cell for y in range(len(self.years)) for cell in self.schedule(p, y))]
            for p, place in enumerate(self.places)
        ]
        return [["", *years], [*self.header("place"), *self.labels() * len(self.years)], *rows]

    def headed(self):
        rows = [row for p, place in enumerate(self.places) for row in [[place], *self.by_age(p)]]
        return [[*self.header("age"), *self.years], *rows]
