def evaluate(setpoints):
    speed, pedal, spark = setpoints["speed"], setpoints["pedal"], setpoints["spark"]
    return {
        "torque": pedal * min(speed, 2000) / 2000,
        "fuel": 200 + 0.1 * (spark - speed / 100) ** 2,
        "heat": 500 + speed / 20 + pedal,
    }
