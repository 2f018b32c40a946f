def evaluate(setpoints):
    spark, lam = setpoints["spark"], setpoints["lam"]
    return {
        "bsfc": 235 + 0.1 * (spark - 24) ** 2 + 400 * (lam - 1.05) ** 2,
        "t_exh": 600 + 400 * lam - 5 * spark,
    }
