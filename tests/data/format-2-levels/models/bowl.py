def bowl(x):
    return (x["a"] - 1 + 0.02 * x["size"]) ** 2 + (x["b"] + 0.5) ** 2 - 0.1 * x["size"]
