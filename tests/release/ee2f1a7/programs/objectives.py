"""The function that fits.toml names."""


def growth(p):
    days = ["2024-02-01", "2024-02-02", "2024-02-03", "2024-02-04"]
    return {"day": days, "mass": [1 + p["rate"] * step for step in range(4)]}
