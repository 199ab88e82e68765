"""Small random systems, each written twice: with `component`, and with its members copied out."""

import random
import re

OBJECTIVES = (
    "minimize cost rate",
    "minimize discounted cost at 0.15",
    "minimize total cost over 8",
    "minimize discounted cost at 0.1 over 6",
)
WEAR = {
    "draws": (
        ["state grade: 0..3 = 0"],
        "grade == 3",
        "grade >= 2",
        "grade = max(grade - 1, 0)",
    ),
    "rates": (
        ["state grade: 0..2 = 0 rates [[0, PACE, 0.05], [0, 0, PACE], [0, 0, 0]]"],
        "grade == 2",
        "grade >= 1",
        "grade = max(grade - 1, 0)",
    ),
    "gamma": (
        ["degradation grade ~ gamma(shape = 6 * PACE * t, rate = 2)"],
        "grade >= 4",
        "grade >= 2.5",
        "grade = min(grade, 4) / 2",
    ),
}


class RandomSystem:
    """Both texts have the policies `best` and `rule`."""

    def __init__(self, seed, law=None, size=None):
        luck = self.luck = random.Random(seed)
        self.law = law or ("draws", "rates", "draws", "gamma")[seed % 4]
        self.size = size or (2 if self.law == "gamma" else luck.choice((2, 3)))
        unlike = luck.random() < 0.5
        self.paces = [round(luck.uniform(0.2, 0.6), 2) for _ in range(self.size if unlike else 1)]
        self.paces *= self.size // len(self.paces)
        self.objective = OBJECTIVES[seed // 4 % 4]
        self.needed = luck.randint(1, self.size)
        self.actions = ["leave", "replace", *["repair"] * (luck.random() < 0.5)]
        self.limit = luck.choice((None, "crew", "budget"))
        self.penalty = luck.choice(("before", "after", "running"))
        self.setup, self.idle = luck.choice((0, 3)), luck.choice((0, 2))
        self.waits = "over" not in self.objective and luck.random() < 0.4
        self.salvage = "over" in self.objective and luck.random() < 0.5
        self.start = luck.choice(("0", "0", "~choice([0.7, 0.3])")) if self.law == "draws" else "0"

    def _system(self, count, total, choose, age):
        """The system's lines. `count(c)` and `total(x)` take a member's text."""
        _, failed, _, _ = WEAR[self.law]
        worked = "not LEAVE"
        guard = {
            None: "true",
            "crew": f"{count(worked)} <= 1",
            "budget": f"{total('3 * REPLACE + 1 * (not LEAVE)')} <= 5",
        }[self.limit]
        charge = "cost penalty: 30 when failed"
        passing = ["run LENGTH", *age, *[charge] * (self.penalty == "after")]
        first = [charge] * (self.penalty == "before")
        step = [
            *first,
            f"cost setup: {self.setup} when {count(worked)} >= 1",
            *choose,
            f"cost idle: {self.idle} * {count(failed)}",
            *passing,
        ]
        lines = [f"failed when {count(f'not ({failed})')} < {self.needed}"]
        lines += ["cost penalty: 30 per time when failed"] * (self.penalty == "running")
        lines += [
            f"at end {{ cost end: 4 * {count(failed)}; cost end: 9 when failed }}"
        ] * self.salvage
        lines += [
            f"action wait {{ {'; '.join([*first, *passing])} }}".replace("LENGTH", "1.5")
        ] * self.waits
        return lines, guard, "; ".join(step).replace("LENGTH", "1")

    def _declarations(self):
        return [line.replace("= 0", f"= {self.start}", 1) for line in WEAR[self.law][0]]

    def with_components(self):
        _, failed, worn, repair = WEAR[self.law]

        def qualified(text):
            text = text.replace("grade", "unit.grade")
            return re.sub("LEAVE|REPLACE", lambda found: f"unit.{found[0].lower()}", text)

        lines, guard, step = self._system(
            lambda text: f"count({qualified(text)})",
            lambda text: f"sum({qualified(text)})",
            [f"choose unit using {', '.join(self.actions)}"],
            ["do unit.age"] * (self.law == "draws"),
        )
        member = [
            *self._declarations(),
            f"failed when {failed}",
            "cost wear: 0.5 per time when " + worn,
            "action leave { }",
            "action replace { cost parts: if failed then 9 else 4; renew }",
            *[f"action repair when not failed {{ cost parts: 2; {repair} }}"]
            * ("repair" in self.actions),
            *["action age { grade += ~bernoulli(PACE) when grade < 3 }"] * (self.law == "draws"),
        ]
        text = [
            f"param pace = {self.paces}",
            f"component unit[{self.size}] {{",
            *member,
            "}",
            *lines,
            f"action step when {guard} {{ {step} }}",
            "policy best optimal",
            f"policy rule {{ each unit by 1 * ({worn}) {{ when {worn}: replace; else: leave }}",
            "  else: step }",
            self.objective,
        ]
        return "\n".join(text).replace("PACE", "pace[index]") + "\n"

    def copied_out(self):
        _, failed, worn, repair = WEAR[self.law]
        every = range(self.size)

        def own(text, i):
            text = text.replace("grade", f"grade{i}").replace("PACE", str(self.paces[i]))
            return text.replace("LEAVE", f"(a{i} == 0)").replace("REPLACE", f"(a{i} == 1)")

        def total(text):
            return f"sum([{', '.join(own(text, i) for i in every)}])"

        choose = [
            own(line, i)
            for i in every
            for line in (
                f"cost parts: (if {failed} then 9 else 4) when REPLACE",
                "reset grade when REPLACE",
                *[f"cost parts: 2 when a{i} == 2", f"{repair} when a{i} == 2"]
                * ("repair" in self.actions),
            )
        ]
        age = [own("grade += ~bernoulli(PACE) when grade < 3", i) for i in every] * (
            self.law == "draws"
        )
        lines, guard, step = self._system(total, total, choose, age)
        guard += "".join(own(f" and not (a{i} == 2 and {failed})", i) for i in every)
        parameters = ", ".join(f"a{i}: 0..{len(self.actions) - 1}" for i in every)
        # Either limit lets one member be replaced, and the rule serves the first that is worn.
        earlier = [
            " and ".join(["true", *[own(f"not ({worn})", j) for j in range(i)]]) for i in every
        ]
        wishes = [f"1 * ({own(worn, i)} and {earlier[i] if self.limit else 'true'})" for i in every]
        text = [
            *[own(line, i) for i in every for line in self._declarations()],
            *[own("cost wear: 0.5 per time when " + worn, i) for i in every],
            *lines,
            f"action step({parameters}) when {guard} {{ {step} }}",
            "policy best optimal",
            f"policy rule {{ else: step({', '.join(wishes)}) }}",
            self.objective,
        ]
        return "\n".join(text) + "\n"
