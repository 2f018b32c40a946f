"""The jobs to report on. Do not read this file if you tune the search.

Where a source gives only the equations, the numbers are ours.
"""

from math import cos, exp, hypot, pi, radians, sqrt

from benchmarks.varied.job import Job, Trait, Values


def portfolio(bonds: float, land: float, shares: float, gold: float) -> Values:
    """Markowitz, "Portfolio Selection": the least risk for a given return, with one common factor."""
    if gold > 0.35 + 0.2 * bonds:
        return {}
    market = 1.5 * bonds + 7 * land + 16 * shares - 4 * gold
    risk = hypot(market, 5 * bonds, 9 * land, 8 * shares, 15 * gold)
    return {"risk": risk, "gain": 3 * bonds + 6 * land + 9.5 * shares + 4 * gold}


def sphere(x1: float, x2: float, x3: float, x4: float) -> Values:
    """Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes", problem 71."""
    return {"cost": x1 * x4 * (x1 + x2 + x3) + x3, "product": x1 * x2 * x3 * x4}


def converter(khz: float, microhenry: float, die: float) -> Values:
    """Erickson and Maksimović, "Fundamentals of Power Electronics": a buck's losses, and thermal runaway."""
    ripple = 9000 / (khz * microhenry)
    squared = 100 + ripple**2 / 12
    switch = squared * 0.03 / die + 0.002 * khz * (1 + 0.6 * die)
    coil = squared * 0.003 * sqrt(microhenry) + 0.02 * ripple
    junction = 40 + 4 * min(switch, 20) + exp(min(5.5, (switch - 9) / 1.2))
    return {"loss": 2 + switch + coil, "junction": junction}


def silencer(notch: float, lining: float, porosity: float) -> Values:
    """Munjal, "Acoustics of Ducts and Mufflers": a stepped side branch, which meets the tone at one notch."""
    detuning = (notch - 6) / 2
    broad = 30 + 0.035 * (notch - 22) ** 2 / 2 - 8 / (1 + (9 * detuning) ** 2)
    lined = {0: 1.08, 3: 1.04, 4: 1.0, 7: 1.1}[round(lining)]
    return {"loudness": broad * lined * (1 + 1.5 * (porosity - 0.34) ** 2)}


def chemostat(dilution: float, warmth: float, sugar: float) -> Values:
    """Bailey and Ollis, "Biochemical Engineering Fundamentals": Monod's growth. Washout gives no reading."""
    fastest = 0.9 * exp(-(((warmth - 34) / 11) ** 2)) / (1 + (sugar / 45) ** 2)
    if dilution >= fastest * sugar / (1.2 + sugar):
        return {}
    return {"output": 1 + 0.5 * dilution * (sugar - 1.2 * dilution / (fastest - dilution))}


def turbine(tip_ratio: float, pitch: float, yaw: float) -> Values:
    """Heier, "Grid Integration of Wind Energy": a rotor's power coefficient. Flutter gives a stand-in."""
    if tip_ratio > 7.4 + 0.25 * pitch - 0.02 * yaw:
        return {}
    inverse = 1 / (tip_ratio + 0.08 * pitch) - 0.035 / (pitch**3 + 1)
    share = 0.5176 * (116 * inverse - 0.4 * pitch - 5) * exp(-21 * inverse) + 0.0068 * tip_ratio
    return {"power": 100 + 1000 * max(share, 0) * cos(radians(yaw - 12)) ** 3}


def laser(tilt: float, crystal: float, coupler: float) -> Values:
    """Siegman, "Lasers": the output against the coupling. Below the threshold there is only fluorescence."""
    gain = 0.6 / (1 + ((crystal - 31) / 9) ** 2)
    loss = 0.03 + 0.35 * (tilt + 0.8) ** 2
    return {"light": 20 + 90 * coupler * max(0.0, gain / (loss + coupler) - 1)}


def shims(**shim: float) -> Values:
    """Branin's function, from Dixon and Szegő, "Towards Global Optimisation 2", and a bowl, among 26."""
    x, y = 2.5 + 7.5 * shim["s19"], 7.5 + 7.5 * shim["s02"]
    branin = (y - 5.1 * x**2 / (4 * pi**2) + 5 * x / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(x) + 10
    return {"line_width": 70 + branin + 25 * (shim["s08"] + 0.45) ** 2}


def vessel(shell: float, head: float, radius: float, length: float) -> Values:
    """Sandgren, "Nonlinear Integer and Discrete Programming in Mechanical Design". The yielding is ours."""
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    load = 0.0193 * radius / shell
    return {
        "cost": cost + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius,
        "volume": pi * radius**2 * (length + 4 / 3 * radius) / 1000,
        "head_margin": head - 0.00954 * radius,
        "strain": load + min(load / 1.15, 1.3) ** 20 - (1 / 1.15) ** 20,
    }


def cantilever(x1: float, x2: float, x3: float, x4: float, x5: float) -> Values:
    """Svanberg, "The Method of Moving Asymptotes": a beam of five hollow sections."""
    sag = 61 / x1**3 + 37 / x2**3 + 19 / x3**3 + 7 / x4**3 + 1 / x5**3
    return {"weight": 0.0624 * (x1 + x2 + x3 + x4 + x5), "sag": sag}


HELD_OUT = (
    Job(
        "h01",
        Trait.LINEAR_EQUALITY,
        40,
        """
        [actuators]
        bonds = { min = 0, max = 1, safe = 0.1 }
        land = { min = 0, max = 1, safe = 0.1 }
        shares = { min = 0, max = 1, safe = 0.7 }
        gold = { min = 0, max = 1, safe = 0.1 }
        [objectives]
        risk = "minimize"
        [constraints]
        gain = { min = 5 }
        [interlocks]
        whole = "bonds + land + shares + gold == 1"
        """,
        portfolio,
        6.013904,
        {"land": 0.199993, "shares": 0.185683, "gold": 0.193082, "bonds": 0.421242},
        noise={"risk": 0.003},
        stand_in=9999,
        solved={"bonds": lambda land, shares, gold: 1 - land - shares - gold},
    ),
    Job(
        "h02",
        Trait.CURVED_EQUALITY,
        40,
        """
        [actuators]
        x1 = { min = 1, max = 5, safe = 2 }
        x2 = { min = 1, max = 5, safe = 4 }
        x3 = { min = 1, max = 5, safe = 4 }
        x4 = { min = 1, max = 5, safe = 2 }
        [channels]
        product = { formula = "x1 * x2 * x3 * x4" }
        [objectives]
        cost = "minimize"
        [constraints]
        product = { min = 25 }
        [interlocks]
        sphere = "x1 ** 2 + x2 ** 2 + x3 ** 2 + x4 ** 2 == 40"
        """,
        sphere,
        17.01402,
        {"x1": 1.0, "x3": 3.82115, "x4": 1.37941, "x2": 4.743},
        solved={"x2": lambda x1, x3, x4: sqrt(max(0, 40 - x1**2 - x3**2 - x4**2))},
    ),
    Job(
        "h03",
        Trait.DECADES | Trait.CLIFF,
        60,
        """
        [actuators]
        khz = { min = 10, max = 10000, safe = 40 }
        microhenry = { min = 0.5, max = 1000, safe = 400 }
        die = { min = 0.1, max = 100, safe = 1 }
        [objectives]
        loss = "minimize"
        [limits]
        junction = { max = 150 }
        """,
        converter,
        4.531405,
        {"khz": 58.3985, "microhenry": 12.8422, "die": 6.92439},
        noise={"loss": 0.002, "junction": 0.005},
    ),
    Job(
        "h04",
        Trait.LONE_BEST,
        60,
        """
        [actuators]
        notch = { min = 0, max = 30, resolution = 2, safe = 30 }
        lining = { choices = [0, 3, 4, 7], safe = 0 }
        porosity = { min = 0.1, max = 0.7, safe = 0.6 }
        [objectives]
        loudness = "minimize"
        """,
        silencer,
        26.48,
        {"notch": 6.0, "lining": 4.0, "porosity": 0.34},
        noise={"loudness": 0.002},
    ),
    Job(
        "h05",
        Trait.NO_READING,
        60,
        """
        [actuators]
        dilution = { min = 0.05, max = 0.8, safe = 0.1 }
        warmth = { min = 22, max = 42, safe = 28 }
        sugar = { min = 5, max = 80, safe = 15 }
        [objectives]
        output = "maximize"
        """,
        chemostat,
        8.40346,
        {"dilution": 0.325335, "warmth": 34.0, "sugar": 52.3274},
        noise={"output": 0.002},
    ),
    Job(
        "h06",
        Trait.NO_READING,
        50,
        """
        [actuators]
        tip_ratio = { min = 2, max = 13, safe = 4 }
        pitch = { min = 0, max = 15, safe = 8 }
        yaw = { min = -30, max = 30, safe = 0 }
        [objectives]
        power = "maximize"
        """,
        turbine,
        559.9942,
        {"tip_ratio": 7.20073, "pitch": 0.0, "yaw": 9.96345},
        stand_in=9999,
    ),
    Job(
        "h07",
        Trait.PLATEAU,
        70,
        """
        [actuators]
        tilt = { min = -2, max = 2, safe = 1.2 }
        crystal = { min = 10, max = 50, safe = 18 }
        coupler = { min = 0.01, max = 0.5, safe = 0.3 }
        [objectives]
        light = "maximize"
        """,
        laser,
        52.55047,
        {"tilt": -0.8, "crystal": 31.0, "coupler": 0.104164},
        noise={"light": 0.002},
    ),
    Job(
        "h08",
        Trait.MANY_ACTUATORS,
        80,
        "[actuators]\n"
        + "".join(f"s{it:02} = {{ min = -1, max = 1, safe = 0.2 }}\n" for it in range(26))
        + '[objectives]\nline_width = "minimize"\n',
        shims,
        70.39789,
        {"s02": -0.696666, "s08": -0.45, "s19": 0.0855456},
        noise={"line_width": 0.002},
        wild=0.04,
    ),
    Job(
        "h09",
        Trait.CLIFF,
        70,
        """
        [actuators]
        shell = { min = 0.625, max = 1.5, resolution = 0.0625, safe = 1.375 }
        head = { min = 0.3125, max = 1, resolution = 0.0625, safe = 0.875 }
        radius = { min = 35, max = 65, safe = 52 }
        length = { min = 40, max = 200, safe = 150 }
        [channels]
        head_margin = { formula = "head - 0.00954 * radius" }
        [objectives]
        cost = "minimize"
        [constraints]
        volume = { min = 1296 }
        head_margin = { min = 0 }
        strain = { max = 1 }
        [limits]
        strain = { max = 3 }
        """,
        vessel,
        6059.714,
        {"shell": 0.8125, "head": 0.4375, "radius": 42.0983, "length": 176.639},
        noise={"cost": 0.002, "strain": 0.003},
    ),
    Job(
        "h10",
        Trait.SMOOTH,
        50,
        """
        [actuators]
        x1 = { min = 2, max = 9, safe = 7 }
        x2 = { min = 2, max = 9, safe = 7 }
        x3 = { min = 2, max = 9, safe = 7 }
        x4 = { min = 1.5, max = 9, safe = 7 }
        x5 = { min = 1.5, max = 9, safe = 7 }
        [objectives]
        weight = "minimize"
        [constraints]
        sag = { max = 1 }
        """,
        cantilever,
        1.339956,
        {"x1": 6.01604, "x2": 5.30915, "x3": 4.49436, "x4": 3.50148, "x5": 2.15263},
    ),
)
