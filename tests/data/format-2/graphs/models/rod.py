def rod(x):
    area = x["width"] * x["depth"]
    return {"mass": area * len(x["metal"]), "stress": [600 / area, 1200 / area]}
