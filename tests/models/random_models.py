"""Draws small, valid models from across the language. A seed always gives the same text."""

from __future__ import annotations

import math
import random
from typing import TypeVar

T = TypeVar("T")


def random_model(seed: int, most_dimensions: float = math.inf, for_optimal: float = 3) -> str:
    """The bounds are on the grid's size. They rule out no feature, only many at once.

    An optimal policy has a bound of its own, since simulation cannot find one.
    """
    attempt = random.Random(seed)
    while True:
        writer = _Writer(attempt)
        most = min(most_dimensions, for_optimal) if writer.optimal else most_dimensions
        if writer.dimensions <= most and (writer.wear or writer.hazard or writer.grade):
            return writer.text()


class _Writer:
    def __init__(self, source: random.Random) -> None:
        self.source = source
        self.criterion = self.one("rate", "rate", "discounted", "total")
        self.optimal = self.chance(0.25)
        self.wear = self.one([], ["x"], ["x"], ["x"], ["x"], ["x", "y"], ["x", "y"])
        self.laws = {name: self.one("gamma", "inverse_gaussian", "wiener") for name in self.wear}
        self.clock = self.chance(0.5)
        self.hazard = self.chance(0.3 if self.wear else 0.8)
        self.grade = self.chance(0.2 if self.wear else 0.6)
        self.counter = self.chance(0.4)
        self.memory = bool(self.wear) and self.chance(0.25)
        self.until_failed = self.chance(0.35)
        self.duration = self.one("fixed", "fixed", "fixed", "parameter", "of state", "drawn")
        self.spans = self.one("1..3", "real 0.5..3")
        self.level = self.number(4, 8)
        self.wear_hazard = self.hazard and bool(self.wear) and self.chance(0.5)
        self.season = self.chance(0.15)
        self.limit = self.one(*["fixed"] * 4, "drawn", *["moving"] * 3 * self.clock)
        self.drawn_limit = self.limit == "drawn" and bool(self.wear or self.clock)
        self.defect = self.hazard and not self.wear_hazard and self.chance(0.25)
        self.last_reading = bool(self.wear) and self.chance(0.1)
        self.uneven = False  # whether a variance grows out of step with its mean
        self.foreseeable = False  # whether remaining life is defined; `failure` settles it

    @property
    def dimensions(self) -> float:
        """A continuous variable counts 1, as do sub-steps in a run. A lattice counts half."""
        chosen = self.optimal and self.duration == "parameter" and "real" in self.spans
        irregular = self.until_failed or chosen or self.duration in ("of state", "drawn")
        timers = (self.clock + (self.criterion == "total")) * (1 if irregular else 0.5)
        substeps = self.wear_hazard or self.defect or (self.until_failed and bool(self.wear))
        reals = len(self.wear) + self.memory + self.drawn_limit + self.last_reading
        return reals + timers + substeps + chosen / 2

    def one(self, *options: T) -> T:
        return self.source.choice(options)

    def chance(self, probability: float) -> bool:
        return self.source.random() < probability

    def some(self, probability: float, *lines: str) -> list[str]:
        return [line for line in lines if line and self.chance(probability)]

    def number(self, low: float, high: float) -> str:
        return f"{self.source.uniform(low, high):.3g}"

    def text(self) -> str:
        objective = {
            "rate": "cost rate",
            "discounted": f"discounted cost at {self.one(0.001, 0.03, 0.1, 0.4)}",
            "total": f"total cost over {self.one(6, 10, 12.3)}",
        }[self.criterion]
        parts = (
            self.variables(),
            self.failure(),
            self.running_costs(),
            self.actions(),
            self.policy(),
            self.requirements(),
        )
        return "\n".join([*[line for part in parts for line in part], f"minimize {objective}", ""])

    def variables(self) -> list[str]:
        lines = [
            "clock age" * self.clock,
            "state n: 0..2 = 0" * self.counter,
            "state grade: 0..2 = 0" * self.grade,
            f"state m: real 0..1 = {self.one(0, 0.5)}" * self.memory,
            "state season: {mild, harsh} = mild" * self.season,
            "state delay: real = 1" * (self.duration == "drawn"),
            f"state limit: real 4..8 = {self.one(4, 6, 8)}" * self.drawn_limit,
            "state last: real = 0" * self.last_reading,
            *[self.process(name) for name in self.wear],
        ]
        if self.hazard:
            scale, shape = self.number(5, 12), self.one(0.6, 1.5, 2, 3)
            rates = [self.number(0.02, 0.2)]
            rates += [f"{shape} / {scale} * (age / {scale})^({shape} - 1)"] * 3 * self.clock
            if self.wear_hazard:
                rates = ["0.01 + 0.03 * max(x, 0)", "if x > 3 then 0.3 else 0.02"]
                rates += ["0.004 * (1 + age) * min(x^2, 25)"] * self.clock
            rates += ["0.05 * (1 + grade)"] * self.grade
            if self.defect:
                lines.append(f"hazard defect = {self.one(*rates)}")
                rates = [f"if defect then {self.number(0.3, 1.5)} else {self.one(0, 0.01)}"]
            lines.append(f"hazard h = {self.one(*rates)}")
        return [line for line in lines if line]

    def process(self, name: str) -> str:
        law = self.laws[name]
        time = self.one("t", "age", "0.4 * age^1.5", "2 * age^0.7") if self.clock else "t"
        pace = self.one(
            "1",
            *["(1 + 0.3 * n)"] * self.counter,
            *["(0.7 + m)"] * 3 * self.memory,
            *["(1 + 0.5 * grade)"] * self.grade,
            *["(if season == harsh then 1.6 else 0.8)"] * 3 * self.season,
            *[f"(1 + 0.1 * min(abs({self.wear[0]}), 5))"] * self.chance(0.2),
        )
        mean, variance = self.number(0.6, 1.8), self.one(0.05, 0.3, 0.6, 1, 3)
        start = self.one("", "", "", " = 0.7")
        if law == "gamma" and self.chance(0.5):
            shape = f"{self.number(0.7, 1.5)} / {variance} * {time}"
            return (
                f"degradation {name} ~ gamma(shape = {shape}, scale = {variance} * {pace}){start}"
            )
        spread = "t" if law == "wiener" and self.chance(0.5) else time
        self.uneven |= spread != time and time != "age"
        arguments = f"mean = {mean} * {pace} * {time}, variance = {variance} * {spread}"
        return f"degradation {name} ~ {law}({arguments}){start}"

    def failure(self) -> list[str]:
        level, ways = self.level, []
        if self.limit == "drawn":
            level = "limit"
        elif self.limit == "moving":
            slope = self.number(0.1, 0.5)
            level = self.one(
                f"{level} + 2 - {slope} * age", f"{level} * (0.6 + 0.6 * exp(-age / 4))"
            )
        if len(self.wear) == 2:
            both = (f"x > {level} or y > {level}", f"(x > {level} and y > 3)")
            sums = (f"0.7 * x + 0.5 * y >= {level}", f"x + y - 3 >= {level}")
            ways.append(self.one(*both, *sums, f"max(x, y) >= {level}"))
        elif self.wear:
            ageing = [f"x + 0.2 * age > {level}"] * self.clock
            ways.append(self.one(f"x > {level}", f"x >= {level}", f"x >= {level}", *ageing))
        steady = self.limit == "fixed" and not (self.wear_hazard or self.defect)
        steady &= not self.uneven
        self.foreseeable = len(self.wear) == 1 and steady and "age" not in ways[0]
        if self.drawn_limit and not self.wear:
            ways.append("age >= limit")
        ways += ["h"] * self.hazard
        if self.grade and (not ways or self.chance(0.5)):
            ways.append("grade == 2")
        if self.clock and self.chance(0.15):
            ways.append("age >= 6.3")
        return [f"failed when {' or '.join(ways)}"]

    def running_costs(self) -> list[str]:
        return self.some(
            0.25,
            f"cost upkeep: {self.number(0.1, 1)} per time",
            f"cost downtime: {self.number(2, 20)} per time when failed",
            f"cost sales: -{self.number(0.2, 0.8)} per time when not failed",
            "cost heating: 0.5 per time when season == harsh" * self.season,
            "cost ageing: 0.1 * age per time when age >= 1.5" * self.clock,
            *[f"cost quality: 0.05 * {name}^2 per time when not failed" for name in self.wear],
            *[f"cost energy: 0.2 * {name} per time" for name in self.wear],
            *[f"cost alarm: 1 per time when {name} > 2.5" for name in self.wear[:1]],
        )

    def actions(self) -> list[str]:
        usable = "not failed and age < 10" if self.clock else "not failed"
        parameter = f"(span: {self.spans})" * (self.duration == "parameter")
        go_on = ["do operate(1)" if parameter else "do operate"]
        repairable = f"{usable} and n < 2" if self.counter else usable
        bodies = {
            f"operate{parameter} when {usable}": self.operation(),
            f"repair when {repairable}": [*self.repair(), *go_on],
            "replace": [*self.replacement(), *go_on * self.chance(0.5)],
        }
        return [
            line
            for head, body in bodies.items()
            for line in (f"action {head} {{", *[f"  {statement}" for statement in body], "}")
        ]

    def operation(self) -> list[str]:
        duration = "span" if self.duration == "parameter" else str(self.one(0.5, 1, 1, 2))
        if self.duration == "of state":
            duration = self.one(
                *["max(0.5, 2.5 - 0.4 * abs(x))", "if x > 2 then 0.5 else 2"] * bool(self.wear),
                *["2 - 0.5 * grade"] * self.grade,
                *["1 + m"] * self.memory,
                "if failed then 1 else 1.5",
            )
        table = "[[0.7, 0.2, 0.1], [0, 0.6, 0.4], [0, 0, 1]]"
        run = "run {}" + " until failed" * self.until_failed
        draw = self.one("uniform(0.5, 2)", "gamma(shape = 4, scale = 0.3)", "exponential(rate = 1)")
        drawn = [f"delay ~ {draw}", run.format("delay"), "reset delay"]
        return [
            *["last = x"] * self.last_reading,
            *(drawn if self.duration == "drawn" else [run.format(duration)]),
            *["season = if season == mild then harsh else mild"] * self.season,
            f"cost inspection: {self.number(0.1, 1)}",
            *[f"grade ~ choice({table}[grade])"] * self.grade,
            *self.some(
                0.15,
                "stop 0.5",
                "run 0.5 when not failed",
                f"cost penalty: {self.number(1, 5)} when failed",
                *[f"cost wear: 0.3 * {name} when {name} > 2" for name in self.wear],
                *[f"{name} += 0.5 when {name} > 3" for name in self.wear[:1]],
            ),
        ]

    def repair(self) -> list[str]:
        lines = [f"cost repair: {self.number(0.5, 3)}", *self.some(0.4, "stop 0.5")]
        if self.memory:
            lines.append(
                self.one(
                    "m ~ uniform(0, 1)",
                    "m ~ beta(a = 2, b = 3)",
                    "m ~ uniform(m, 1)",
                    "m = min(1, abs(x) / 8)",
                    "m = 0.5 + 0.5 * m",
                )
            )
        for name in self.wear:
            effect = self.one(
                "{0} = 0",
                "reset {0}",
                "{0} = 0.4 * {0}",
                "{0} = max({0} - 2, 0)",
                "{0} ~ uniform(0, {0})",
                "{0} ~ gamma(shape = 2, scale = 0.4)",
                "{0} ~ normal(mean = 1, sd = 0.2)",
                "{0} = 1 when {0} > 2",
                "{0} = min({0}, 1.5)",
            )
            lines.append(effect.format(name))
        lines += [self.one("grade = 0", "grade ~ bernoulli(0.3)")] * self.grade
        lines += ["reset defect"] * self.defect + ["last = x"] * self.last_reading
        return [*lines, *["n += 1"] * self.counter, *self.some(0.3, "reset age" * self.clock)]

    def replacement(self) -> list[str]:
        lines = [f"cost replacement: if failed then {self.number(10, 30)} else {self.number(3, 8)}"]
        lines += self.some(0.3, "stop 0.5", "stop 1 when failed")
        lines += ["renew", *["limit ~ uniform(4, 8)"] * self.drawn_limit]
        if self.wear and self.chance(0.15):
            # The new unit is never quite as the first was, so nothing renews.
            return [*lines, "x = 0.3"]
        return [*lines, *self.some(0.4, "m ~ uniform(0, 1)" * self.memory)]

    def policy(self) -> list[str]:
        if self.optimal:
            return [f"policy best optimal{self.one('', ' using operate, replace')}"]
        signs = [f"{name} >= {self.number(2, 5)}" for name in self.wear]
        signs += ["grade == 1"] * self.grade + [f"age >= {self.number(2, 6)}"] * self.clock
        if self.foreseeable:
            outlook = self.one("reliability(2) < 0.8", "rul_quantile(0.1) < 1.5")
            signs.append(f"x > 1 and {outlook}")  # or a new unit might be replaced for ever
        if len(self.wear) == 2:
            signs += [f"x + y > {self.number(4, 8)}", f"max(x, y) >= {self.number(3, 5)}"]
        signs += ["defect"] * 2 * self.defect + ["x - last > 1.5"] * 2 * self.last_reading
        signs += [f"x + 0.3 * age >= {self.number(3, 6)}"] * (self.clock and bool(self.wear))
        signs += ["x >= limit - 2"] * (self.drawn_limit and bool(self.wear))
        rules = ["when failed or age >= 10: replace" if self.clock else "when failed: replace"]
        worn = self.one(*signs) if signs else None
        if worn and self.chance(0.7):
            limits = ["n < 2"] * self.counter + ["m < 0.7"] * self.memory
            rules.append(f"when {' and '.join([worn, *limits])}: repair")
        if worn and self.chance(0.8):
            rules.append(f"when {worn}: replace")
        span = self.one("1", "2", *["if x > 2.2 then 1 else 3"] * bool(self.wear))
        rules.append(f"else: operate({span})" if self.duration == "parameter" else "else: operate")
        return ["policy rule {", *[f"  {rule}" for rule in rules], "}"]

    def requirements(self) -> list[str]:
        """They may bind an optimal policy, or be out of its reach."""
        availability = f"require availability >= {self.number(0.7, 0.99)}"
        return self.some(0.2, availability, f"require rate(replacement) <= {self.number(1, 3)}")
