def evaluate(sent):
    power = sent["speed"] / 100
    return {"fuel": power * (200 + (sent["soi"] - 10) ** 2), "nox": power * sent["soi"], "power": power}
