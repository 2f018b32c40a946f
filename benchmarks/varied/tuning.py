"""The jobs to tune the search on. Where a source gives only the equations, the numbers are ours."""

from math import exp, hypot, log10, pi, radians

from benchmarks.varied.job import Job, Trait, Values


def yarn(pe: float, ps: float, pp: float, melt: float) -> Values:
    """Cornell, "Experiments with Mixtures": three polymers. The melt and the breaks are ours."""
    if melt > 285 - 50 * pe:
        return {}
    blend = 11.7 * pe + 9.4 * ps + 16.4 * pp + 19.0 * pe * ps + 11.4 * pe * pp - 9.6 * ps * pp
    return {"elongation": blend / (1 + ((melt - 225 - 35 * pp) / 60) ** 2)}


def gravel_box(length: float, width: float, height: float) -> Values:
    """After Duffin, Peterson and Zener, "Geometric Programming": an open box, here of a given volume."""
    cost = 10 * length * width + 20 * length * height + 80 * width * height
    return {"cost": cost, "slenderness": length / width}


def reactor(residence: float, catalyst: float, jacket: float) -> Values:
    """Levenspiel, "Chemical Reaction Engineering": A to B to C in a stirred tank, which can run away."""
    wanted = 0.5 * catalyst**0.8 * exp(7000 * (1 / 350 - 1 / jacket))
    unwanted = 0.002 * (1 + catalyst) * exp(5000 * (1 / 350 - 1 / jacket))
    share = wanted * residence / ((1 + wanted * residence) * (1 + unwanted * residence))
    margin = 30 + 100 * share - 4 * log10(1 + residence) - 6 * log10(1 + 10 * catalyst)
    return {"margin": margin, "hot_spot": 3 + 2 * exp(min(5.0, (jacket - 378 + 9 * log10(catalyst)) / 4))}


def sonotrode(spacers: float, tip: float, preload: float) -> Values:
    """Den Hartog, "Mechanical Vibrations": a lightly damped mode, which only one count of spacers meets."""
    ratio = 1 + 0.04 * (spacers - 11)
    resonance = 0.004 / hypot(1 - ratio**2, 0.004 * ratio)
    broad = 40 - 0.06 * (spacers - 4) ** 2 + 8 * resonance
    return {"amplitude": broad * {1: 0.93, 2: 1.0, 5: 0.96}[round(tip)] * (1 - 0.3 * (preload / 14 - 1) ** 2)}


def glider(alpha: float, flap: float, aspect: float) -> Values:
    """Anderson, "Aircraft Performance and Design": the endurance of a wing. A stall gives no reading."""
    if alpha > 11 - 0.3 * flap:
        return {}
    lift = 2 * pi * aspect / (aspect + 2) * radians(alpha + 2 + 0.45 * flap)
    drag = 0.02 + 6e-5 * flap**2 + 6e-5 * aspect**2 + lift**2 / (pi * 0.85 * aspect)
    return {"endurance": lift**1.5 / drag}


def truss(diameter: float, height: float, wall: float) -> Values:
    """Fox, "Optimization Methods for Engineering Design": two tubes. Buckling gives a stand-in."""
    bar = hypot(30, height)
    stress = 33 * bar / (pi * wall * height * diameter)
    if stress > pi**2 * 30_000 * (diameter**2 + wall**2) / (8 * bar**2):
        return {}
    return {"weight": 0.6 * pi * diameter * wall * bar, "stress": stress}


def fibre(across: float, up: float, focus: float) -> Values:
    """Marcuse, "Loss Analysis of Single-Mode Fiber Splices": a Gaussian overlap, above stray light."""
    spread = 1 + ((focus - 130) / 110) ** 2
    overlap = exp(-((across - 7) ** 2 + (up + 5) ** 2) / (6.5**2 * spread)) / spread
    return {"power": 40 + 60 * max(0.0, overlap - 0.05)}


_WELLS = (
    (1.0, (3, 10, 30), (0.3689, 0.1170, 0.2673)),
    (1.2, (0.1, 10, 35), (0.4699, 0.4387, 0.7470)),
    (3.0, (3, 10, 30), (0.1091, 0.8732, 0.5547)),
    (3.2, (0.1, 10, 35), (0.0381, 0.5743, 0.8828)),
)


def trimmers(**trim: float) -> Values:
    """Hartmann's function of three, from Dixon and Szegő, "Towards Global Optimisation 2", among 20."""
    x = trim["t04"], trim["t11"], trim["t17"]
    wells = sum(
        depth * exp(-sum(a * (it - p) ** 2 for it, a, p in zip(x, widths, centre, strict=True)))
        for depth, widths, centre in _WELLS
    )
    return {"signal": 4 + wells}


def lathe(speed: float, feed: float, passes: float) -> Values:
    """Boothroyd and Knight, "Fundamentals of Machining and Machine Tools": tool life and chatter."""
    depth = 6 / passes
    minutes = passes * 90 / (speed * feed)
    life = (190 / (speed * feed**0.3 * depth**0.15)) ** 4
    return {
        "cost": 0.5 + 0.1 * passes + minutes * (1 + 6 / life),
        "roughness": 40 * feed**2,
        "chatter": 1 + 30 / (1 + exp(-(depth * speed * feed**0.5 - 205) / 10)),
    }


def process(x1: float, x2: float, x3: float, x4: float, x5: float) -> Values:
    """Himmelblau, "Applied Nonlinear Programming", problem 11, with the objective's sign turned."""
    return {
        "profit": 40792.141 - 5.3578547 * x3**2 - 0.8356891 * x1 * x5 - 37.293239 * x1,
        "u": 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5,
        "v": 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2,
        "w": 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4,
    }


TUNING = (
    Job(
        "yarn",
        Trait.LINEAR_EQUALITY,
        40,
        """
        [actuators]
        pe = { min = 0, max = 1, safe = 0.1 }
        ps = { min = 0, max = 1, safe = 0.7 }
        pp = { min = 0, max = 1, safe = 0.2 }
        melt = { min = 190, max = 290, safe = 210 }
        [objectives]
        elongation = "maximize"
        [interlocks]
        whole = "pe + ps + pp == 1"
        """,
        yarn,
        17.38443,
        {"pe": 0.29386, "ps": 0.0, "melt": 249.715, "pp": 0.70614},
        noise={"elongation": 0.003},
        stand_in=-9999,
        solved={"pp": lambda pe, ps, **_: 1 - pe - ps},
    ),
    Job(
        "gravel-box",
        Trait.CURVED_EQUALITY,
        30,
        """
        [actuators]
        length = { min = 0.5, max = 8, safe = 1 }
        width = { min = 0.5, max = 8, safe = 4 }
        height = { min = 0.3, max = 6, safe = 3 }
        [channels]
        slenderness = { formula = "length / width" }
        [objectives]
        cost = "minimize"
        [constraints]
        slenderness = { max = 2 }
        [interlocks]
        volume = "length * width * height == 12"
        """,
        gravel_box,
        412.0971,
        {"length": 5.24148, "width": 2.62074, "height": 0.87358},
        solved={"height": lambda length, width: 12 / (length * width)},
    ),
    Job(
        "reactor",
        Trait.DECADES | Trait.CLIFF,
        60,
        """
        [actuators]
        residence = { min = 0.1, max = 10000, safe = 1000 }
        catalyst = { min = 0.001, max = 10, safe = 0.002 }
        jacket = { min = 310, max = 420, safe = 320 }
        [objectives]
        margin = "maximize"
        [constraints]
        hot_spot = { max = 10 }
        [limits]
        hot_spot = { max = 40 }
        """,
        reactor,
        108.0823,
        {"residence": 4.7992, "catalyst": 0.862221, "jacket": 383.588},
        noise={"margin": 0.002, "hot_spot": 0.02},
    ),
    Job(
        "sonotrode",
        Trait.LONE_BEST,
        60,
        """
        [actuators]
        spacers = { min = 0, max = 14, resolution = 1, safe = 0 }
        tip = { choices = [1, 2, 5], safe = 1 }
        preload = { min = 5, max = 20, safe = 8 }
        [objectives]
        amplitude = "maximize"
        """,
        sonotrode,
        45.06,
        {"spacers": 11.0, "tip": 2.0, "preload": 14.0},
        noise={"amplitude": 0.002},
    ),
    Job(
        "glider",
        Trait.NO_READING,
        50,
        """
        [actuators]
        alpha = { min = 0, max = 18, safe = 2 }
        flap = { min = 0, max = 30, safe = 0 }
        aspect = { min = 5, max = 30, safe = 8 }
        [objectives]
        endurance = "maximize"
        """,
        glider,
        19.97654,
        {"alpha": 9.79123, "flap": 4.02923, "aspect": 18.484},
        noise={"endurance": 0.002},
    ),
    Job(
        "truss",
        Trait.NO_READING,
        60,
        """
        [actuators]
        diameter = { min = 0.8, max = 4, safe = 3.2 }
        height = { min = 10, max = 60, safe = 35 }
        wall = { min = 0.06, max = 0.25, safe = 0.2 }
        [objectives]
        weight = "minimize"
        [constraints]
        stress = { max = 80 }
        """,
        truss,
        14.85,
        {"diameter": 2.64188, "height": 30.0, "wall": 0.0702872},
        stand_in=-9999,
    ),
    Job(
        "fibre",
        Trait.PLATEAU,
        70,
        """
        [actuators]
        across = { min = -20, max = 20, safe = -10 }
        up = { min = -20, max = 20, safe = 10 }
        focus = { min = 0, max = 300, safe = 200 }
        [objectives]
        power = "maximize"
        """,
        fibre,
        97,
        {"across": 7.0, "up": -5.0, "focus": 130.0},
        noise={"power": 0.002},
    ),
    Job(
        "trimmers",
        Trait.MANY_ACTUATORS,
        80,
        "[actuators]\n"
        + "".join(f"t{it:02} = {{ min = 0, max = 1, safe = 0.4 }}\n" for it in range(20))
        + '[objectives]\nsignal = "maximize"\n',
        trimmers,
        7.86278,
        {"t04": 0.114595, "t11": 0.555649, "t17": 0.852547},
        noise={"signal": 0.002},
        wild=0.04,
    ),
    Job(
        "lathe",
        Trait.CLIFF,
        50,
        """
        [actuators]
        speed = { min = 50, max = 320, safe = 70 }
        feed = { min = 0.08, max = 0.6, safe = 0.12 }
        passes = { min = 1, max = 6, resolution = 1, safe = 5 }
        [channels]
        roughness = { formula = "40 * feed ** 2" }
        [objectives]
        cost = "minimize"
        [constraints]
        roughness = { max = 4.9 }
        chatter = { max = 4 }
        [limits]
        chatter = { max = 15 }
        """,
        lathe,
        5.72196,
        {"speed": 51.5622, "feed": 0.35, "passes": 1.0},
        noise={"cost": 0.002, "chatter": 0.02},
    ),
    Job(
        "process",
        Trait.SMOOTH,
        50,
        """
        [actuators]
        x1 = { min = 78, max = 102, safe = 88 }
        x2 = { min = 33, max = 45, safe = 35 }
        x3 = { min = 27, max = 45, safe = 40 }
        x4 = { min = 27, max = 45, safe = 33 }
        x5 = { min = 27, max = 45, safe = 33 }
        [objectives]
        profit = "maximize"
        [constraints]
        u = { min = 0, max = 92 }
        v = { min = 90, max = 110 }
        w = { min = 20, max = 25 }
        """,
        process,
        30665.54,
        {"x1": 78.0, "x2": 33.0, "x3": 29.9953, "x4": 45.0, "x5": 36.7758},
    ),
)
