"""Tune a support vector classifier over real, integer and categorical settings. Needs scikit-learn."""

from typing import Any

from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import pagsdask as pg

SETTINGS = {
    "C": pg.Real(1e-2, 1e2, log=True),
    "gamma": pg.Real(1e-3, 1, log=True),
    "components": pg.Integer(1, 13),
    "kernel": pg.Choice(["rbf", "poly", "sigmoid"]),
}


def model(settings: dict[str, Any]) -> Pipeline:
    classifier = SVC(C=settings["C"], gamma=settings["gamma"], kernel=settings["kernel"])
    return make_pipeline(StandardScaler(), PCA(settings["components"]), classifier)


def error_rate(settings: dict[str, Any], features: Any, labels: Any) -> float:
    return 1 - cross_val_score(model(settings), features, labels, cv=4).mean()


def main() -> None:
    features, labels = load_wine(return_X_y=True)
    train, test, train_labels, test_labels = train_test_split(
        features, labels, stratify=labels, random_state=0
    )
    result = pg.minimize(error_rate, SETTINGS, args=(train, train_labels), max_trials=60)

    print(result.to_dataframe().nsmallest(5, "fun")[[*SETTINGS, "fun"]], end="\n\n")
    accuracy = model(result.x).fit(train, train_labels).score(test, test_labels)
    print(f"cross-validated error {result.fun:.3f}; accuracy on unseen wines {accuracy:.3f}")


if __name__ == "__main__":
    main()
