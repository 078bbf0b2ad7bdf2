"""A support vector machine that names a wine's cultivar. It has no epochs: a trial is one result."""

from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from syne_tune import Reporter

from mmt_scheduler.cli.demo.training import parse_arguments


def main() -> None:
    args = parse_arguments(C=float, gamma=float)
    report = Reporter()
    model = make_pipeline(StandardScaler(), SVC(C=args.C, gamma=args.gamma))
    report(f1=cross_val_score(model, *load_wine(return_X_y=True), scoring="f1_macro", cv=10).mean())


if __name__ == "__main__":
    main()
