"""The random models, with their wear and hazards hidden behind a gauge."""

import random
import re

from .random_events import random_event_model
from .random_models import random_model


def random_hidden_model(seed: int) -> str:
    """With the policies `best`, and `wary`, which reads a belief."""
    luck = random.Random(seed)
    text = random_event_model(seed, 2.5) if seed % 4 == 3 else random_model(seed, 1.5)
    text = re.sub(r"(?ms)^policy \w+ \{.*?^\}\n|^policy [^\n]*\n|^require [^\n]*\n", "", text)
    wear = re.findall(r"(?m)^degradation (\w+)", text)
    hazards = re.findall(r"(?m)^hazard (\w+)", text)
    text = re.sub(r"(?m)^(degradation|hazard) ", r"hidden \1 ", text)
    if wear:
        noise = luck.choice([0.3, 1, 2])
        text += "state shown: real = 0\n"
        reading = luck.choice([f"shown ~ normal({wear[0]}, {noise})"] * 3 + [f"shown = {wear[0]}"])
        doubt = f"mean({wear[0]}) + sd({wear[0]}) >= {luck.uniform(3, 7):.2f}"
    else:
        text += "state shown: bool = false\n"
        reading = f"shown ~ bernoulli(0.1 + 0.7 * {(hazards or ['true'])[0]})"
        doubt = f"probability({(hazards or ['true'])[0]}) >= 0.3"
    guard = re.search(r"(?m)^action operate(?: when (.*))? \{", text)
    when = (guard and guard[1]) or "true"
    steps = ["do operate", reading]
    luck.shuffle(steps)
    body = f"cost look: {luck.uniform(0.02, 0.3):.2f}; {'; '.join(steps)}"
    return text + (
        f"action look when {when} {{ {body} }}\n"
        "policy best optimal\n"
        f"policy wary {{\n  when not ({when}) or {doubt}: replace\n  else: look\n}}\n"
    )
