def evaluate(setpoints):
    spark = setpoints["spark"]
    fuel = {0: 240, 1: 260, 4: 230}[setpoints["mode"]] + 0.05 * (spark - 24) ** 2
    return {"fuel": fuel, "heat": 700 + 3 * spark}
